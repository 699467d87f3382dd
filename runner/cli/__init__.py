"""The command line. Start with main.py; commands/ defines the commands, views/ prints results."""
