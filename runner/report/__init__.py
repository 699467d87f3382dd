"""Builds reports from a run folder alone. Start with writer.py, which lists every report file.

A new file format goes in exports/. Content that several formats show goes in sections/.
"""
