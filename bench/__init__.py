"""The benchmark and the soak, which `scripts/bench` runs. See docs/internals/performance.md."""
