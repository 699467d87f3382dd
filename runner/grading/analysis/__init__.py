"""Aggregates graded trials into the statistics in results.json. Start with summary.py."""
