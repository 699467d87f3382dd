"""One module per command, whose function's docstring is its help. Start with run.py."""
