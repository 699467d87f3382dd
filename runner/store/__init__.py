"""Reads and writes runs on disk. Start with run_folder.py, then trial_folder.py."""
