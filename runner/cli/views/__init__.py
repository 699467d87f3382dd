"""The terminal output of `check`, `optimize` and `--dry-run`, one module each."""
