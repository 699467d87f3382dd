"""A tool loop on a model API, as a host."""
