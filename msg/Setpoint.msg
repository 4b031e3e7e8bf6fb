# An agent's command to its own part of the plant, on /<agent>/setpoint.

uint8 COMMAND=0  # Apply `inputs`
uint8 RELEASE=1  # No command: do what the device does by itself
uint8 BUSY=2     # Alive but fitting: a stepped simulator waits; other plants never see this
uint8 SAFE=3     # Measurements are stale: apply `inputs`, the fallback; if empty, as RELEASE

uint64 run  # Tells this run from others in the same ROS domain
int64 step  # The measurement that this answers
uint8 kind
float64[] inputs  # In the order and units of Measurement.inputs
