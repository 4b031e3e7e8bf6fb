"""One agent as a state machine: messages and time in, messages out. No ROS, no I/O."""
