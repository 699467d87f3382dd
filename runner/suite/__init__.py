"""Test suites: their data model, and how they are found and read.

Start with model.py and checks.py for the types, then load.py. read/ reads JSON, YAML and CSV
suites, and formats/ has a module for each other tool's layout.
"""
