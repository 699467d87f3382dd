"""What the tool loop acts on: an MCP server, a WebMCP page or a desktop. Start with base.py."""
