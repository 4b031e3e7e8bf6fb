"""The kinds of plant, a folder each. Nothing else knows one by name."""
