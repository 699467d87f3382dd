"""Runs trials concurrently, within rate and cost limits. Start with `scheduler.py`."""
