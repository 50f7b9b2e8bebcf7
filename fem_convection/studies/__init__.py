"""Whole analyses, each ending in a Result: steady, in time, onset, sweep, layer."""
