# Four grippers learn the sheet that MuJoCo simulates, and shape it. See docs/devices.md.
version: 1
plant: {kind: external, period: 1}
duration: 300
agents:
  south_west:
    limit: 0.1
    inputs:
      x: {topic: south_west/joint_states, field: "position[x]", unit: m,
          command: {topic: south_west/command, field: "position[x]"}}
      y: {topic: south_west/joint_states, field: "position[y]", unit: m,
          command: {topic: south_west/command, field: "position[y]"}}
    outputs:
      marker_x: {topic: south_west/marker, field: pose.position.x, unit: m,
                 target: {topic: targets, field: "poses[0].position.x"}}
      marker_y: {topic: south_west/marker, field: pose.position.y, unit: m,
                 target: {topic: targets, field: "poses[0].position.y"}}
  south_east:
    limit: 0.1
    inputs:
      x: {topic: south_east/joint_states, field: "position[x]", unit: m,
          command: {topic: south_east/command, field: "position[x]"}}
      y: {topic: south_east/joint_states, field: "position[y]", unit: m,
          command: {topic: south_east/command, field: "position[y]"}}
    outputs:
      marker_x: {topic: south_east/marker, field: pose.position.x, unit: m,
                 target: {topic: targets, field: "poses[1].position.x"}}
      marker_y: {topic: south_east/marker, field: pose.position.y, unit: m,
                 target: {topic: targets, field: "poses[1].position.y"}}
  north_east:
    limit: 0.1
    inputs:
      x: {topic: north_east/joint_states, field: "position[x]", unit: m,
          command: {topic: north_east/command, field: "position[x]"}}
      y: {topic: north_east/joint_states, field: "position[y]", unit: m,
          command: {topic: north_east/command, field: "position[y]"}}
    outputs:
      marker_x: {topic: north_east/marker, field: pose.position.x, unit: m,
                 target: {topic: targets, field: "poses[2].position.x"}}
      marker_y: {topic: north_east/marker, field: pose.position.y, unit: m,
                 target: {topic: targets, field: "poses[2].position.y"}}
  north_west:
    limit: 0.1
    inputs:
      x: {topic: north_west/joint_states, field: "position[x]", unit: m,
          command: {topic: north_west/command, field: "position[x]"}}
      y: {topic: north_west/joint_states, field: "position[y]", unit: m,
          command: {topic: north_west/command, field: "position[y]"}}
    outputs:
      marker_x: {topic: north_west/marker, field: pose.position.x, unit: m,
                 target: {topic: targets, field: "poses[3].position.x"}}
      marker_y: {topic: north_west/marker, field: pose.position.y, unit: m,
                 target: {topic: targets, field: "poses[3].position.y"}}
