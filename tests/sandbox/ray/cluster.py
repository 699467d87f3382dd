"""A real Ray cluster on loopback, whose nodes share the one Docker engine."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

SETTINGS = {
    # Ray then takes 127.0.0.1 for its address, and does not look for the route to a public one.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_worker_niceness": "0",  # At its default of 15, other tests starve the workers.
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": "dummy-token-for-tests",
}


class Node:
    def __init__(self, folder, head=None, **variables):
        # As on another machine, there is no credential here.
        env = {name: value for name, value in os.environ.items() if "ANTHROPIC" not in name}
        program = Path(__file__).with_name("ray_node.py")
        self._process = subprocess.Popen(
            [sys.executable, program, folder, *([head.address] if head else [])],
            env=env | SETTINGS | {"TMPDIR": str(folder)} | variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.address = self._process.stdout.readline().strip()
        assert self.address, "the Ray node did not start"

    def processes(self):
        first = psutil.Process(self._process.pid)
        return [first, *first.children(recursive=True)]

    def actors(self):
        found = []
        for process in self.processes():
            with suppress(psutil.Error):
                found += [process] if "ray::NodeActor" in " ".join(process.cmdline()) else []
        return found

    def addresses(self):
        """Of both ends of every network connection that it has."""
        ends = set()
        for process in self.processes():
            with suppress(psutil.Error):
                ends |= {end for c in process.net_connections() for end in (c.laddr, c.raddr)}
        return {end.ip.removeprefix("::ffff:") for end in ends if end}

    def kill(self):
        if self._process.poll() is None:
            for process in self.processes():
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            self._process.communicate()
