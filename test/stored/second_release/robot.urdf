<?xml version="1.0"?>
<!-- Two arms on a stand. With all joints at zero the arms hang, and every link has x forward, y left, z up. -->
<robot name="example_robot">
  <material name="shell"><color rgba="0.85 0.86 0.88 1"/></material>
  <material name="frame"><color rgba="0.22 0.24 0.28 1"/></material>
  <material name="motor"><color rgba="0.95 0.5 0.12 1"/></material>

  <link name="stand">
    <visual><origin xyz="0 0 0.025"/><geometry><cylinder radius="0.26" length="0.05"/></geometry><material name="frame"/></visual>
    <visual><origin xyz="0 0 0.575"/><geometry><cylinder radius="0.05" length="1.05"/></geometry><material name="frame"/></visual>
    <visual><origin xyz="0 0 1.13"/><geometry><box size="0.16 0.22 0.14"/></geometry><material name="shell"/></visual>
    <visual><origin xyz="0 0 1.34"/><geometry><box size="0.19 0.32 0.28"/></geometry><material name="shell"/></visual>
    <visual><origin xyz="0 0 1.51"/><geometry><cylinder radius="0.03" length="0.08"/></geometry><material name="frame"/></visual>
    <visual><origin xyz="0 0 1.61"/><geometry><box size="0.15 0.18 0.13"/></geometry><material name="shell"/></visual>
    <visual><origin xyz="0.078 0 1.62"/><geometry><box size="0.01 0.14 0.04"/></geometry><material name="frame"/></visual>
  </link>

  <joint name="left_shoulder_pitch" type="revolute">
    <parent link="stand"/><child link="left_shoulder_pitch_link"/><origin xyz="0 0.23 1.42"/><axis xyz="0 1 0"/>
    <limit lower="-3.1" upper="1.2" velocity="3" effort="30"/>
  </joint>
  <link name="left_shoulder_pitch_link">
    <visual><origin xyz="0 -0.045 0" rpy="1.5708 0 0"/><geometry><cylinder radius="0.06" length="0.06"/></geometry><material name="frame"/></visual>
  </link>
  <joint name="left_shoulder_roll" type="revolute">
    <parent link="left_shoulder_pitch_link"/><child link="left_shoulder_roll_link"/><origin xyz="0 0 0"/><axis xyz="1 0 0"/>
    <limit lower="-0.5" upper="2.8" velocity="3" effort="30"/>
  </joint>
  <link name="left_shoulder_roll_link">
    <visual><origin xyz="0 0 0" rpy="0 1.5708 0"/><geometry><cylinder radius="0.052" length="0.11"/></geometry><material name="motor"/></visual>
  </link>
  <joint name="left_shoulder_yaw" type="revolute">
    <parent link="left_shoulder_roll_link"/><child link="left_shoulder_yaw_link"/><origin xyz="0 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-2.4" upper="2.4" velocity="4" effort="30"/>
  </joint>
  <link name="left_shoulder_yaw_link">
    <visual><origin xyz="0 0 -0.15"/><geometry><cylinder radius="0.04" length="0.24"/></geometry><material name="shell"/></visual>
  </link>
  <joint name="left_elbow" type="revolute">
    <parent link="left_shoulder_yaw_link"/><child link="left_elbow_link"/><origin xyz="0 0 -0.29"/><axis xyz="0 1 0"/>
    <limit lower="-2.5" upper="0" velocity="4" effort="30"/>
  </joint>
  <link name="left_elbow_link">
    <visual><origin xyz="0 0 0" rpy="1.5708 0 0"/><geometry><cylinder radius="0.045" length="0.09"/></geometry><material name="motor"/></visual>
    <visual><origin xyz="0 0 -0.125"/><geometry><cylinder radius="0.033" length="0.21"/></geometry><material name="shell"/></visual>
  </link>
  <joint name="left_wrist" type="revolute">
    <parent link="left_elbow_link"/><child link="left_wrist_link"/><origin xyz="0 0 -0.24"/><axis xyz="0 0 1"/>
    <limit lower="-1.8" upper="1.8" velocity="5" effort="30"/>
  </joint>
  <link name="left_wrist_link">
    <visual><origin xyz="0 0 0"/><geometry><cylinder radius="0.036" length="0.03"/></geometry><material name="motor"/></visual>
    <visual><origin xyz="0 0 -0.03"/><geometry><box size="0.09 0.035 0.03"/></geometry><material name="frame"/></visual>
    <visual><origin xyz="0.038 0 -0.08"/><geometry><box size="0.014 0.03 0.07"/></geometry><material name="frame"/></visual>
    <visual><origin xyz="-0.038 0 -0.08"/><geometry><box size="0.014 0.03 0.07"/></geometry><material name="frame"/></visual>
  </link>

  <joint name="right_shoulder_pitch" type="revolute">
    <parent link="stand"/><child link="right_shoulder_pitch_link"/><origin xyz="0 -0.23 1.42"/><axis xyz="0 1 0"/>
    <limit lower="-3.1" upper="1.2" velocity="3" effort="30"/>
  </joint>
  <link name="right_shoulder_pitch_link">
    <visual><origin xyz="0 0.045 0" rpy="1.5708 0 0"/><geometry><cylinder radius="0.06" length="0.06"/></geometry><material name="frame"/></visual>
  </link>
  <joint name="right_shoulder_roll" type="revolute">
    <parent link="right_shoulder_pitch_link"/><child link="right_shoulder_roll_link"/><origin xyz="0 0 0"/><axis xyz="1 0 0"/>
    <limit lower="-2.8" upper="0.5" velocity="3" effort="30"/>
  </joint>
  <link name="right_shoulder_roll_link">
    <visual><origin xyz="0 0 0" rpy="0 1.5708 0"/><geometry><cylinder radius="0.052" length="0.11"/></geometry><material name="motor"/></visual>
  </link>
  <joint name="right_shoulder_yaw" type="revolute">
    <parent link="right_shoulder_roll_link"/><child link="right_shoulder_yaw_link"/><origin xyz="0 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-2.4" upper="2.4" velocity="4" effort="30"/>
  </joint>
  <link name="right_shoulder_yaw_link">
    <visual><origin xyz="0 0 -0.15"/><geometry><cylinder radius="0.04" length="0.24"/></geometry><material name="shell"/></visual>
  </link>
  <joint name="right_elbow" type="revolute">
    <parent link="right_shoulder_yaw_link"/><child link="right_elbow_link"/><origin xyz="0 0 -0.29"/><axis xyz="0 1 0"/>
    <limit lower="-2.5" upper="0" velocity="4" effort="30"/>
  </joint>
  <link name="right_elbow_link">
    <visual><origin xyz="0 0 0" rpy="1.5708 0 0"/><geometry><cylinder radius="0.045" length="0.09"/></geometry><material name="motor"/></visual>
    <visual><origin xyz="0 0 -0.125"/><geometry><cylinder radius="0.033" length="0.21"/></geometry><material name="shell"/></visual>
  </link>
  <joint name="right_wrist" type="revolute">
    <parent link="right_elbow_link"/><child link="right_wrist_link"/><origin xyz="0 0 -0.24"/><axis xyz="0 0 1"/>
    <limit lower="-1.8" upper="1.8" velocity="5" effort="30"/>
  </joint>
  <link name="right_wrist_link">
    <visual><origin xyz="0 0 0"/><geometry><cylinder radius="0.036" length="0.03"/></geometry><material name="motor"/></visual>
    <visual><origin xyz="0 0 -0.03"/><geometry><box size="0.09 0.035 0.03"/></geometry><material name="frame"/></visual>
    <visual><origin xyz="0.038 0 -0.08"/><geometry><box size="0.014 0.03 0.07"/></geometry><material name="frame"/></visual>
    <visual><origin xyz="-0.038 0 -0.08"/><geometry><box size="0.014 0.03 0.07"/></geometry><material name="frame"/></visual>
  </link>
</robot>
