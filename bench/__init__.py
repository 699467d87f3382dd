"""The benchmark and the soak. `scripts/bench` runs them; docs/internals/performance.md has the method."""
