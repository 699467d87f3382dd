"""Readers for other tools' case formats. To add one, write a module and list it in registry.py."""

from runner.suite.formats.registry import CaseFormat, identify, read_file
from runner.suite.formats.unsupported import unread_reason

__all__ = ["CaseFormat", "identify", "read_file", "unread_reason"]
