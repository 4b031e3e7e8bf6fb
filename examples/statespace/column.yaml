# Wood and Berry's methanol column (1973). Flows are in lb/min, and compositions in percent.
version: 2
plant:
  kind: statespace
  period: 60
  settling: 3600
  time_unit: minutes
  A: [[-0.05988, 0, 0, 0], [0, -0.04762, 0, 0], [0, 0, -0.09174, 0], [0, 0, 0, -0.06944]]
  B: [[0.05988, 0], [0, 0.04762], [0.09174, 0], [0, 0.06944]]
  C: [[12.8, -18.9, 0, 0], [0, 0, 6.6, -19.4]]
  dead_time: [[60, 180], [420, 180]]
  u0: [1.95, 1.71]
  y0: [96, 2]
  noise: 0.01
  drift: 0.02
  changes:
    - {at: 72000, target: top/methanol, by: 0.5}
    - {at: 90000, target: bottom/methanol, by: 0.5}
agents:
  top:
    inputs: {reflux: {range: [1.45, 2.45], fallback: 1.95}}
    outputs: {methanol: {target: 96}}
  bottom:
    inputs: {steam: {range: [1.21, 2.21], fallback: 1.71}}
    outputs: {methanol: {target: 2}}
