"""Plans a run, schedules its trials and stores the results. Start with `run.py`."""
