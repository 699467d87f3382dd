"""Hosts run a trial's prompt on an agent, an app or a tool loop. Start with `base.py`."""
