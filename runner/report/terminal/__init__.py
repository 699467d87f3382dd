"""Terminal output: live progress and each command's results. Start with summary.py."""
