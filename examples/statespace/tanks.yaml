# Johansson's quadruple tank (2000), at its minimum-phase working point. Levels are in cm.
version: 2
plant:
  kind: statespace
  period: 5
  settling: 300
  A: [[-0.01613, 0, 0.04348, 0],
      [0, -0.01111, 0, 0.03333],
      [0, 0, -0.04348, 0],
      [0, 0, 0, -0.03333]]
  B: [[0.08325, 0], [0, 0.06281], [0, 0.04786], [0.03122, 0]]
  C: [[1, 0, 0, 0], [0, 1, 0, 0]]
  u0: [3, 3]
  y0: [12.4, 12.7]
  noise: 0.01
  drift: 0.02
  changes:
    - {at: 6000, target: left/level, by: 0.4}
    - {at: 7500, target: right/level, by: 0.4}
agents:
  left:
    inputs: {pump: {range: [0, 10], fallback: 3, unit: V}}
    outputs: {level: {target: 12.4, unit: cm}}
  right:
    inputs: {pump: {range: [0, 10], fallback: 3, unit: V}}
    outputs: {level: {target: 12.7, unit: cm}}
