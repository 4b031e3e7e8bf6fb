"""All that drives a whole run."""
