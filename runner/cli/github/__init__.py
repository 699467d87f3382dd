"""The logic of action.yml. Start at `action.py`; `comment.py` talks to GitHub's API."""
