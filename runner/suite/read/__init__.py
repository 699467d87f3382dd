"""Values to cases. One table of spellings serves every file; a shape that differs has a reader."""
