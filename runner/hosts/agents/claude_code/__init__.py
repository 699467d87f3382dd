"""Claude Code as a host: `claude -p` in a sandbox."""
