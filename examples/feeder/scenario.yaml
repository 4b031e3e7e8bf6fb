# Baran and Wu's 33-bus feeder from pandapower, with a 1.5 MVA PV plant added at six buses.
# For your own network write `network: feeder.json`; leave `buses` out for an agent at each sgen.
version: 1
plant:
  kind: grid
  network: case33bw
  buses: [9, 13, 17, 24, 29, 32]
  rating_kva: 1500
irradiance: cloudy
duration: 600
