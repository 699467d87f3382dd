"""Bytes to values: encodings, JSON, YAML and CSV, with the line that each value came from."""
