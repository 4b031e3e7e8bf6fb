"""The paper's small example."""
