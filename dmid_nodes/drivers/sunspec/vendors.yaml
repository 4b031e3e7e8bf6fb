# How vendors depart from what the driver does by default. vendors.py explains each key.
# A profile applies where its name is a word of the manufacturer that a device gives.
generic: {}
fronius:
  rewrites_enable: true
kaco:
  floor: 0.02
kostal:
  writes_single_registers: true
sma:
  has_timers: false
  hides_its_limit: true
solaredge:
  meter_counts_export: true
