"""The demos. Each module has `run_demo(out) -> RunResult`, and needs no account."""
