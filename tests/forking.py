"""The evalrun command in a process of its own, forked from one that has done its imports.

Those imports would otherwise be a third of the tests' time. The tests of the wheel, the manual, the
terminal and signals start it afresh.
"""

import atexit
import multiprocessing
import os
import sys
import time
from functools import cache
from pathlib import Path

import pytest

_LANG = os.environ.get("LANG")


def can_fork(env):
    """Not with a variable that Python reads only as it starts."""
    early = [name for name in env if name.startswith(("PYTHON", "LC_")) and "KEYRING" not in name]
    return sys.platform == "linux" and not early and env.get("LANG") == _LANG


@cache
def _server():
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(["tests.preloaded"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).parent.parent))
        forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")


def fork_evalrun(args, env, cwd, streams):
    """`streams` are the files for standard input, output and error."""
    process = _server().Process(target=_command, args=([*map(str, args)], env, cwd, streams))
    process.start()
    return process


def _command(args, env, cwd, streams):
    import tempfile

    from runner.cli.main import main

    for number, (name, path) in enumerate(zip(("stdin", "stdout", "stderr"), streams, strict=True)):
        mode = "a" if number else "r"
        with Path(path).open(mode) as file:
            os.dup2(file.fileno(), number)
        stream = open(number, mode, 1, encoding="utf-8", closefd=False)  # noqa: SIM115
        setattr(sys, name, stream)
        setattr(sys, f"__{name}__", stream)
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    time.tzset()
    tempfile.tempdir = None
    sys.argv = ["evalrun", *args]
    try:
        main()
    finally:
        atexit._run_exitfuncs()
