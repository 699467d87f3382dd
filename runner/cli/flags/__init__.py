"""The shared flags, their defaults, and their conversion to requests. Start with options.py."""
