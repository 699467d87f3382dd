"""The host that runs any agent CLI in a sandbox. Start with `host.py` and `agent.py`."""
