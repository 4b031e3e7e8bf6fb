"""A linear system that the user gives as matrices."""
