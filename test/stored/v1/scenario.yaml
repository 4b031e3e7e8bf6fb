version: 1
plant: {kind: logs, time: t, decimal: point, date_order: dmy}
agents:
  north: {log: north.csv, inputs: [p, q], outputs: [v]}
  south: {log: south.csv, inputs: [p, q], outputs: []}
graph: [[north, south]]
features: raw
