"""The program that runs inside every sandbox and does there what evalrun asks of it.

It is the container's first process, or the parent of a local trial, and talks over its standard
streams. When they close, for whatever reason, it ends all that it started and exits, so even a
killed runner leaves nothing running.

These modules are sent over as source: they use only the standard library of Python 3.9.
"""
