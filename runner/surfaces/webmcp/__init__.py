"""A web page's WebMCP tools as a surface, in real Chromium. Start with page.py."""
