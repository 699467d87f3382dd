"""Driving a Computer from tests that are not async."""

import re
import sys
from contextlib import contextmanager
from pathlib import Path

from runner.cli.demos.computer import has_gtk
from runner.errors import EvalrunError
from runner.sandbox.local import LocalBackend
from runner.sandbox.scratch import scratch_folder
from runner.surfaces.computer.desktops import missing_packages, start_virtual
from runner.surfaces.computer.driver import find_driver
from tests.support import missing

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
        with LocalBackend(scratch, scratch / "empty", claude="").sandbox() as sandbox:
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
