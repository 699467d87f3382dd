"""`evalrun optimize`: measure a description, have a model rewrite it, and measure again."""
