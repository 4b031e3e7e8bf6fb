# Five inverters, two batteries and the transformer's meter, each reached over SunSpec Modbus.
# feeder_node.py plays them on loopback. See docs/sunspec.md.
version: 2
plant: {kind: external, period: 10}
duration: 1380    # With the 60 samples before the first fit, that is from 11:00 to 15:00.
use_sim_time: true    # The emulated feeder has a clock of its own. Leave this out for real devices.
agents:
  # Each device is described in full, so the team can start before its devices do.
  pv_school:
    sunspec: {host: 127.0.0.1, port: 15021, write: true}
    inverter: {kva: 40, kvar: [-17.6, 17.6], phases: [a, b, c]}
  pv_mill:
    sunspec: {host: 127.0.0.1, port: 15022, write: true}
    inverter: {kva: 25, kvar: [-11, 11], phases: [a, b, c]}
  pv_farm:
    sunspec: {host: 127.0.0.1, port: 15023, write: true}
    inverter: {kva: 45, kvar: [-19.8, 19.8], phases: [a, b, c]}
  pv_orchard:
    sunspec: {host: 127.0.0.1, port: 15024, write: true}
    inverter: {kva: 20, kvar: [-8.8, 8.8], phases: [a, b, c]}
  pv_dairy:
    sunspec: {host: 127.0.0.1, port: 15025, write: true}
    inverter: {kva: 35, kvar: [-15.4, 15.4], phases: [a, b, c]}
  battery_school:
    sunspec: {host: 127.0.0.1, port: 15026, write: true}
    battery: {kva: 10, kwh: 13, kvar: [-4.4, 4.4], phases: [a, b, c]}
  battery_dairy:
    sunspec: {host: 127.0.0.1, port: 15027, write: true}
    battery: {kva: 10, kwh: 13, kvar: [-4.4, 4.4], phases: [a, b, c]}
  meter_transformer:
    sunspec: {host: 127.0.0.1, port: 15028}
    meter: {kva: 100, phases: []}
