"""OpenAI's Codex CLI as an agent. Start at `agent.py`; `session.py` runs one trial."""
