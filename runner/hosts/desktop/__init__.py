"""The host behind `evalrun desktop`: it drives the Claude Desktop app on macOS by keyboard.

Start with host.py, which runs a trial, and then drivers.py, which lists a driver's steps.
"""
