"""Finds credentials and network settings, and redacts secrets. Start with `credentials.py`."""
