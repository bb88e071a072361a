cmake_minimum_required(VERSION 3.16)
project(sparse_pose_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(sensor_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES geometry_msgs sensor_msgs std_msgs)

# The generator exports numpy's include folder, which CMake refuses when a virtual environment lies inside
# the source folder. Packages that depend on this one find numpy by themselves.
set_property(TARGET ${PROJECT_NAME}__rosidl_generator_py PROPERTY INTERFACE_INCLUDE_DIRECTORIES "")

# ament_python_install_package clashes with the package that the message generator makes under the same
# name, so the code goes into that one, which keeps its own top-level __init__.py.
ament_get_python_install_dir(python_dir)
file(GLOB entries CONFIGURE_DEPENDS ${PROJECT_NAME}/[a-z]*)
foreach(entry ${entries})
  if(IS_DIRECTORY "${entry}")
    install(DIRECTORY "${entry}" DESTINATION "${python_dir}/${PROJECT_NAME}" PATTERN "*.pyc" EXCLUDE)
  else()
    install(FILES "${entry}" DESTINATION "${python_dir}/${PROJECT_NAME}")
  endif()
endforeach()
install(FILES ${messages} DESTINATION "${python_dir}/${PROJECT_NAME}/msg_definitions")
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "*.pyc" EXCLUDE)

function(install_executable name module destination)
  configure_file(scripts/executable.py.in "executables/${name}" @ONLY)
  install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/executables/${name}" DESTINATION ${destination})
endfunction()

foreach(node imu_source calibrator estimator body_publisher composed viewer scene teleop example_robot)
  install_executable(${node} nodes.${node} lib/${PROJECT_NAME})
endforeach()
install_executable(sparse-pose cli.main bin)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  # The suite needs none of ROS's pytest plugins, and they fail to load under a newer pytest than ROS's.
  ament_add_pytest_test(pytest test TIMEOUT 3600 ENV PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 SPARSE_POSE_REQUIRE_ROS=1)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
