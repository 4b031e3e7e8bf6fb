"""How an agent judges its own sensors and its own device. docs/faults.md describes it."""
