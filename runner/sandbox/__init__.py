"""A clean place for one trial."""
