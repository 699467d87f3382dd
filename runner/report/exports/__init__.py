"""Report files for other tools, one module per format. ../writer.py calls each `render_*`."""
