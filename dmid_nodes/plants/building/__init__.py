"""Electrically heated flats behind one connection."""
