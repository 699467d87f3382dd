"""Sandboxes in Docker or Podman containers. Start with `backend.py`."""
