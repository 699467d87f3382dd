"""Model clients for evalrun's own requests, such as judging. Start with `model.py`."""
