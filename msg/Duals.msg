# The newest multipliers that an agent knows of, on /<agent>/duals.

uint64 run        # Tells this run from others in the same ROS domain
uint64 settings   # Digest of the settings that the whole team must share
int64 step        # The plant's step at which this was sent

# One entry for each output of the team. On a grid: the upper voltage limit's multiplier
# minus the lower one's, in MW^2/pu, or MW/pu for objective:=energy.
# For robots: the marker's error in m.
float64[] values
int64[] steps     # The step at which the owner set each value

# The greatest in the team, as far as the sender knows:
float64 lag       # Samples that a device takes to follow a command
float64 reach     # How strongly an inverter moves the voltage of an agent that only measures

uint8[] sealed    # Where the scenario pins all keys: this whole message, and nothing above is set
