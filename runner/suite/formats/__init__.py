"""Other tools' case formats, a module for each, and which of them a file or folder is in."""

from runner.suite.formats.registry import CaseFormat, identify, read_file
from runner.suite.formats.unread import unread_reason

__all__ = ["CaseFormat", "identify", "read_file", "unread_reason"]
