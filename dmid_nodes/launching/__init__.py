"""Which processes start, and how they find each other."""
