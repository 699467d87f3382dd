"""Builds report.html: the data that the scripts in assets/report/ draw. Start with page.py."""
