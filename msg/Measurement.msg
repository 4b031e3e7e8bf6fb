# One sample of an agent's own part of the plant, on /<agent>/measurement.

uint64 run  # The simulator's run; an external plant leaves it 0
int64 step  # Counts samples; equal for all agents at one instant

#                      inverter                    robot
float64[] inputs     # p in MW, q in Mvar          displacement x, y in m
float64[] outputs    # voltage magnitude in pu     x, y of each marker in m
float64[] reference  # available p in MW           target x, y of each marker in m
