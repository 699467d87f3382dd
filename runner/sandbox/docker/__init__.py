"""A container as the sandbox."""
