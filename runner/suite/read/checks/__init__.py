"""Readers that turn a suite's checks into the types of suite/checks.py. Start with entry.py.

To add one, write its reader in text_checks.py or trial_checks.py, and list it in registry.py.
"""
