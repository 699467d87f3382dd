"""Parses JSON, YAML and CSV files, and records each value's line. Start with document.py."""
