"""Resumes, regrades and merges stored runs. Start with `resume.py`."""
