"""Runs containers, and nothing else, on the nodes of a Ray cluster. Start with `backend.py`."""
