"""Grades a trial's trace and files, and computes a run's statistics from the grades.

Start with grade.py. checks/ evaluates the deterministic checks, judge/ has a model decide the
prose ones, and analysis/ turns graded trials into results.json.
"""
