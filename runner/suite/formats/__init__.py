"""Readers for other tools' case formats. To add one, write a module and list it in registry.py."""
