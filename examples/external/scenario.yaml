# Three inverters that your own nodes measure and command. plant_node.py stands in for them.
version: 1
plant: {kind: external}
agents:
  near: {rating_kva: 300}
  middle: {rating_kva: 300}
  far: {rating_kva: 300}
graph: line
duration: 200
