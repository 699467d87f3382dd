"""A desktop as a surface: one guarded tool, `computer_use`, over a small backend."""
