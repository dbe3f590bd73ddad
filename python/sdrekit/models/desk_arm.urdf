<?xml version="1.0" encoding="utf-8"?>
<!-- A desk-top arm with four joints, in SI units. At q = 0 it points straight up. -->
<robot name="desk_arm">
  <link name="base"/>

  <joint name="waist" type="revolute">
    <parent link="base"/>
    <child link="turret"/>
    <origin xyz="0 0 0.06"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" effort="8" velocity="4"/>
    <dynamics damping="0.05"/>
  </joint>
  <link name="turret">
    <inertial>
      <origin xyz="0 0.01 0.04"/>
      <mass value="0.9"/>
      <inertia ixx="0.0012" ixy="0" ixz="0" iyy="0.0011" iyz="0" izz="0.0009"/>
    </inertial>
  </link>

  <joint name="shoulder" type="revolute">
    <parent link="turret"/>
    <child link="upper_arm"/>
    <origin xyz="0 0.04 0.08"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.8" upper="1.8" effort="12" velocity="4"/>
    <dynamics damping="0.05"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0 0 0.13" rpy="0.1 0 0"/>
      <mass value="0.8"/>
      <inertia ixx="0.0062" ixy="0" ixz="0" iyy="0.0061" iyz="0" izz="0.0004"/>
    </inertial>
  </link>

  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 -0.04 0.28"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.5" upper="2.5" effort="6" velocity="5"/>
    <dynamics damping="0.03"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0 0 0.11"/>
      <mass value="0.5"/>
      <inertia ixx="0.0026" ixy="0" ixz="0" iyy="0.0026" iyz="0" izz="0.0002"/>
    </inertial>
  </link>

  <joint name="wrist" type="revolute">
    <parent link="forearm"/>
    <child link="hand"/>
    <origin xyz="0 0 0.24"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2" upper="2" effort="2" velocity="6"/>
    <dynamics damping="0.01"/>
  </joint>
  <link name="hand">
    <inertial>
      <origin xyz="0 0 0.05"/>
      <mass value="0.3"/>
      <inertia ixx="0.0004" ixy="0" ixz="0" iyy="0.0003" iyz="0" izz="0.0002"/>
    </inertial>
  </link>

  <joint name="tool_mount" type="fixed">
    <parent link="hand"/>
    <child link="tool"/>
    <origin xyz="0 0 0.1"/>
  </joint>
  <link name="tool"/>
</robot>
