"""The proxy between a sealed trial and its model API or allowed hosts. Start with `server.py`."""
