"""The benchmark and the soak. `scripts/bench` runs them; docs/performance.md has the method."""
