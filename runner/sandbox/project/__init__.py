"""Selects the project's files and snapshots them for trials. Start with `selection.py`."""
