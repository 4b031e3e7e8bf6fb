"""`dmid audit`: what could be reconstructed from the messages of a run."""
