"""Engages the teleop node, where there is no `ros2 service call`. With the argument `off`, disengages it."""

import sys

import rclpy
from std_srvs.srv import SetBool

if __name__ == "__main__":
    rclpy.init()
    words = rclpy.utilities.remove_ros_args()[1:]
    if words not in ([], ["off"]):
        sys.exit("Give no argument to engage, or `off` to disengage.")
    node = rclpy.create_node("engage")
    client = node.create_client(SetBool, "engage")
    if not client.wait_for_service(timeout_sec=20):
        sys.exit("No teleop node offers the service `engage`.")
    answer = client.call_async(SetBool.Request(data=not words))
    rclpy.spin_until_future_complete(node, answer, timeout_sec=10)
    if not answer.done():
        sys.exit("The teleop node did not answer. /diagnostics shows whether it is engaged.")
    print(answer.result().message)
    rclpy.shutdown()
    sys.exit(not answer.result().success)
