"""Report content that does not depend on the format, one module per section. See findings.py."""
