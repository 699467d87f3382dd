"""Credentials, and keeping them out of everything that is stored."""
