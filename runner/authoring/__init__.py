"""Helps to write suites and descriptions: start with init.py, inventory.py or optimize/run.py."""
