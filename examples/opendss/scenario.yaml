# An unbalanced feeder. Each PVSystem gets an agent, and one more agent only measures.
version: 1
plant:
  kind: grid
  network: master.dss
  measure: [village]
objective: energy
duration: 600
