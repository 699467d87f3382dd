"""Runs Claude Code (`claude -p`) and parses its output. Start with `agent.py` and `session.py`."""
