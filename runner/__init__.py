"""evalrun: evaluate Claude Code skills from a clean slate."""
