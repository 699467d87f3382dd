"""Plans the trials of a run and sees each through to the run folder."""
