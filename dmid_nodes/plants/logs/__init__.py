"""Each agent's own log file."""
