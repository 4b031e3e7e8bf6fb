"""Speed, memory and study figures. `make bench` runs them, and docs/ holds the results."""
