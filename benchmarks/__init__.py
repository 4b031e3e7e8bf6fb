"""Speed, memory and study figures. `make bench` runs them; docs/performance.md holds the results."""
