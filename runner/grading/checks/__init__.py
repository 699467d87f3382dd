"""Evaluates the checks that need no model. Start with evaluate.py.

A new check needs a class in suite/checks.py, a branch in evaluate.py and a phrase in describe.py.
"""
