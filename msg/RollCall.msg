# What the sender knows so far of who takes part in a fit, and with which samples.

int64 step       # The plant's step that ends the window; 0 for logs
uint32 attempt   # Rises whenever the team starts this fit afresh
uint16[] cuts    # Silent links, as consecutive pairs of agents

uint16[] agents  # Who has answered, as positions in the team's list
uint8[] cards    # 48 bytes for each: an X25519 public key, then a 16-byte nonce
int64[] samples  # Labels (steps, rows or microseconds) that all of `agents` hold
