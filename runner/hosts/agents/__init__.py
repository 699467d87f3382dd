"""One package for each agent CLI that the sandboxed host runs. Start with its `agent.py`."""
