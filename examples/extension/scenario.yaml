# After `pip install .` here, start main_node.py and run this. See docs/extending.md.
version: 2
plant: {kind: external, period: 0.05}
controller: {dual-ascent: {gain: 0.3}}
agents:
  bakery: {pump: {most_flow: 10}}
  brewery: {pump: {most_flow: 10}}
  laundry: {pump: {most_flow: 10, least_pressure: 2.5}}
graph: line
duration: 1000
