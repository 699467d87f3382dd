"""Intervals and significance tests, as pure functions of numbers. See docs/statistics.md."""
