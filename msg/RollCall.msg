# What the sender knows so far of who takes part in a fit, and with which samples.

int64 step       # The plant's step that ends the window; 0 for logs
uint32 attempt   # Counts from 0, and rises whenever the team starts this task afresh
uint16[] cuts    # Silent links, as consecutive pairs of agents

uint16[] agents  # Who has answered, as positions in the team's list
uint8[] cards    # 48 bytes for each: an X25519 public key, then a 16-byte nonce
int64[] samples  # Labels (steps, rows or microseconds) that all of `agents` hold

# Logs with times are matched to the slowest one among them. All four are 0 for other samples.
float64 period     # That log's sample time, in the labels' unit
float64 tolerance  # How far another log's time may be from a label
uint64 clock       # Digest of that log's labels
uint8 clock_kind   # 1 plain numbers, 2 times of day, 3 dates, 4 dates with a zone

uint8 FIT=0     # Fits the window
uint8 COUPLE=1  # Sums how the agents' present models couple the outputs, with no samples
uint8 ALIGN=2   # Looks for devices whose samples are out of step
uint8 FORGET=3  # Every agent drops what it has learned; no rounds follow
uint8 PROBE=4   # Every agent probes again, for an output that is back; no rounds follow
uint8 TIME=5    # Looks for outputs that do not answer at once
uint8 task

uint16[] idle      # Those of `agents` that have no samples. They pass messages on, and mask.
uint32[] withheld  # Their outputs that enter no fit now, as positions among the team's

uint32 ABANDONED=2147483648  # As `attempt`: links keep failing, so the team gives this task up
