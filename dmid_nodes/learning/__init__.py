"""When an agent probes and fits, and which model it trusts. It knows nothing of messages."""
