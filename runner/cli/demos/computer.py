"""A real GTK form on a virtual desktop, filled in through the real cua-driver."""

import subprocess
import sys
from pathlib import Path

from runner.cli.demos.environment import scripted_request
from runner.cli.running import execute
from runner.errors import UnavailableError
from runner.hosts.tool_loop.computer_options import ComputerOptions
from runner.results.run import RunResult
from runner.scripted.form import agent
from runner.surfaces.computer.desktops import require_virtual

_FORM_PACKAGES = ("python3-gi", "gir1.2-gtk-3.0", "fonts-dejavu-core")


def run_demo(out: Path | None) -> RunResult:
    if sys.platform != "linux":
        raise UnavailableError(
            "This demo runs a GTK form on a virtual desktop, which needs Linux.",
            fix="`evalrun doctor` shows whether `evalrun computer run` can work on this machine.",
        )
    require_virtual(also_missing=() if has_gtk() else _FORM_PACKAGES)
    host = ComputerOptions(virtual=True, approve="all", allow_scripts=True)
    with scripted_request("assets/form/evals.yaml", agent, out) as request:
        return execute(request, host)


def has_gtk() -> bool:
    probe = ["/usr/bin/python3", "-I", "-c", "import gi; gi.require_version('Gtk', '3.0')"]
    return Path(probe[0]).exists() and subprocess.run(probe, capture_output=True).returncode == 0
