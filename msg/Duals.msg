# The newest multipliers that an agent knows of, on /<agent>/duals.

uint64 run        # Tells this run from others in the same ROS domain
uint64 settings   # Digest of the settings that the whole team must share
int64 step        # The plant's step at which this was sent

# One entry for each output of the team. With a range: the upper end's multiplier minus the
# lower one's, as a cost for each unit of the output. For a voltage that is MW^2/pu, or MW/pu
# under objective:=energy. With a target: its error, plus an integral if the team has costs.
# NaN stands for an output whose owner has no reading that it trusts.
float64[] values
int64[] steps     # The step at which the owner set each value

float64 lag       # Samples that the team's slowest device takes to follow a command
float64 reach     # Always 0

uint8[] sealed    # Where the scenario pins all keys: this whole message, and nothing else is set

bool is_last      # False while the sender still waits for this step's duals from its parent
