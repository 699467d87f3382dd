"""Intervals and significance tests as pure functions. Start with samples.py and intervals.py."""
