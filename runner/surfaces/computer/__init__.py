"""A desktop as a surface, with one guarded tool, `computer_use`. Start with surface.py."""
