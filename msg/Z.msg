# All that an agent publishes for identification, on /<agent>/z.

uint8 ROUND=0  # One round of the method: `z` or `masked` is filled
uint8 ROLL=1   # The membership handshake that opens a fit: `roll` is filled
uint8 ASK=2    # The sender still lacks `round` from the agents in `awaited`
uint8 SEALED=3 # One of those, or a greeting, in `sealed`: the scenario pins all keys
uint8 JUMP=4   # An output jumped at step `fit`; `z` has how far each rose and fell then, or -1

uint64 run       # Tells this run from others in the same ROS domain
uint64 settings  # Digest of the settings that the whole team must share
uint8 kind
uint64 fit       # Digest of the finished handshake; 0 while it is open
uint32 round     # Counts from 0 in each fit

float64[] z      # Z_i row by row, then the stopping table (docs/ros-interface.md)
uint64[] masked  # A masked sum modulo 2^64, or the encrypted answer to one
uint16[] awaited # Positions in the team's list of agents
RollCall[<=1] roll
uint8[] sealed   # For the sender's neighbours alone (docs/privacy.md)
