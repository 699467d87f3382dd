"""The stored result formats. Start with run.py, which defines results.json."""
