"""Sandboxes in temp folders on this machine. Start with `backend.py`."""
