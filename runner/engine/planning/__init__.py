"""Turns a run request into cases, arms and trials. Start with `plan.py`."""
