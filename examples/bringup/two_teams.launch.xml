<launch>
  <let name="small" value="$(find-pkg-share dmid_nodes)/launch/small.launch.py"/>
  <group>
    <push_ros_namespace namespace="left"/>
    <set_parameter name="noise" value="0.1"/>
    <include file="$(var small)"/>
  </group>
  <group>
    <include file="$(var small)">
      <arg name="namespace" value="right"/>
      <arg name="method" value="masked"/>
    </include>
  </group>
</launch>
