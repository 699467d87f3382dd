"""`evalrun optimize`: measure a description, rewrite it, and measure again. Start with run.py."""
