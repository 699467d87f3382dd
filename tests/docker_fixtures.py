"""Fixtures for tests that need a Docker engine."""
