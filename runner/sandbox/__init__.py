"""Isolated workspaces for trials: in Docker, on Ray or in a temp folder. Start with `base.py`."""
