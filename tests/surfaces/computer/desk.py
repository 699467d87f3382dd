"""Driving a Computer from tests that are not async."""

import json
import re
import sys
from contextlib import contextmanager
from pathlib import Path

from runner.cli.demos.computer import has_gtk
from runner.cli.running import execute
from runner.engine.planning.request import RunRequest
from runner.errors import EvalrunError
from runner.hosts.tool_loop.computer_options import ComputerOptions
from runner.sandbox.local.backend import local_backend
from runner.sandbox.scratch import scratch_folder
from runner.scripted.script import call
from runner.surfaces.computer.desktops import missing_packages, start_virtual
from runner.surfaces.computer.driver import find_driver
from tests.support import missing, write

WORKBENCH = Path(__file__).with_name("workbench.py")


def need_driver():
    try:
        return find_driver()
    except EvalrunError:
        missing("cua-driver")


def need_desktop():
    need_driver()
    if sys.platform != "linux" or missing_packages() or not has_gtk():
        missing("Xvfb, D-Bus, AT-SPI, Openbox and GTK")


@contextmanager
def virtual_desktop():
    """A sandbox whose `env` leads to a desktop of its own."""
    need_desktop()
    with scratch_folder() as scratch:
        (scratch / "empty").mkdir()
        with local_backend(scratch, scratch / "empty") as local, local.sandbox() as sandbox:
            sandbox.env |= start_virtual(sandbox)
            yield sandbox


class Hands:
    """`hands("click", element=1)` makes one call of the tool."""

    def __init__(self, portal, computer):
        self.portal, self.computer = portal, computer

    def __call__(self, action, **more):
        return self.portal.call(self.computer.call, "computer_use", {"action": action, **more})

    def do(self, action, **more):
        result = self(action, **more)
        assert not result.is_error, result.text
        return result

    def numbers(self, **more):
        """Capture, and give each labelled element's number."""
        entries = re.findall(r'^\[(\d+)\] [\w ]+ "(.+?)"', self.do("capture", **more).text, re.M)
        return {label: int(number) for number, label in entries}

    def screenshot(self):
        return self.portal.call(self.computer.screenshot)


def use(action, **more):
    """A reply of the scripted model."""
    return call("computer_use", action=action, **more)


def suite_of(*cases):
    """Write a suite in the current folder. Each case has what it leaves out filled in."""
    plain = {"prompt": "Go.", "checks": [{"contains": "done"}]}
    cases = [{"id": f"case-{n}", **plain, **case} for n, case in enumerate(cases, 1)]
    return write(Path.cwd(), {"evals.json": {"cases": cases}}) / "evals.json"


def run_here(suite, request=None, **options):
    """A run in this process, which saves starting one."""
    asked = RunRequest(suite=str(suite), out=Path("runs").absolute(), **(request or {}))
    return execute(asked, ComputerOptions(**options))


def events_of(trial_folder):
    lines = (trial_folder / "messages.jsonl").read_text(encoding="utf-8").splitlines()
    return list(map(json.loads, lines))
