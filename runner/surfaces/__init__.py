"""What a tool loop acts on: an MCP server, a WebMCP page, a desktop."""
