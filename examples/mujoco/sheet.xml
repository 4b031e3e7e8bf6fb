<!-- An elastic sheet of 0.8 m square, with a gripper on each corner. -->
<mujoco model="sheet">
  <option timestep="0.02" gravity="0 0 -1" integrator="discrete">
    <flag contact="disable"/>
  </option>
  <worldbody>
    <flexcomp name="sheet" type="grid" count="9 9 1" spacing="0.1 0.1 0.1" dim="2" mass="0.2"
              radius="0.002">
      <elasticity young="2e4" poisson="0.3" thickness="0.002" damping="0.05" elastic2d="stretch"/>
    </flexcomp>
    <body name="south_west" mocap="true" pos="-0.4 -0.4 0"/>
    <body name="south_east" mocap="true" pos="0.4 -0.4 0"/>
    <body name="north_east" mocap="true" pos="0.4 0.4 0"/>
    <body name="north_west" mocap="true" pos="-0.4 0.4 0"/>
  </worldbody>
  <equality>
    <connect body1="sheet_0" body2="south_west" anchor="0 0 0"/>
    <connect body1="sheet_72" body2="south_east" anchor="0 0 0"/>
    <connect body1="sheet_80" body2="north_east" anchor="0 0 0"/>
    <connect body1="sheet_8" body2="north_west" anchor="0 0 0"/>
  </equality>
</mujoco>
