"""A page's WebMCP tools, in real Chromium."""
