"""Clients for the model APIs that the tool loop supports. Start with base.py, their protocol."""
