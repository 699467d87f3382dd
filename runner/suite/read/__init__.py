"""Turns a parsed JSON, YAML or CSV file into a Suite. Start with suite_file.py, then case.py.

A new key or spelling goes in keys.py, a new check in checks/, and a new format in ../formats/.
"""
