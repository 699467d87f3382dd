"""A fake model API for the demo, tests and benchmarks. Start with script.py, then server.py."""
