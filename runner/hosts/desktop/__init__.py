"""Claude Desktop as a host: the app on this Mac, driven by the keyboard."""
