"""The host behind `evalrun mcp`, `browser` and `computer`: an agent loop on a model API.

Start with host.py, which runs a trial, and then agent.py, the loop itself.
"""
