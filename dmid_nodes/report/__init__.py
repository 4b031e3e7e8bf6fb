"""Everything that is worked out after a run, from its files: scores, figures and the page."""
