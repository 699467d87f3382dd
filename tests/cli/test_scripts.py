"""scripts/evalrun, in a checkout of a tiny project that installs with no registry."""

import os
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.sandbox.docker.packages import wheel
from tests.support import REPO, write

PYPROJECT = """
[build-system]
requires = []
build-backend = "backend"
backend-path = ["."]
"""
BACKEND = """
import glob, os, shutil

def build_editable(folder, *settings, **more):
    return os.path.basename(shutil.copy(glob.glob("*.whl")[0], folder))

build_wheel = build_editable
"""
COMMAND = """
import os, sys

def main():
    print(os.getcwd(), sys.argv[1:], sys.stdin.read())
    return 7
"""


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    root = tmp_path / "my checkout"
    shutil.copytree(REPO / "scripts", root / "scripts")
    write(root, {"pyproject.toml": PYPROJECT, "backend.py": BACKEND, "requirements.lock": ""})
    script = "[console_scripts]\nevalrun = tiny:main\n"
    wheel(root, "tiny", "1", {"tiny.py": COMMAND, "$/entry_points.txt": script})
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PATH", f"{sys.base_prefix}/bin:{os.environ['PATH']}")
    return root


def start(script, *arguments):
    return subprocess.run([script, *arguments], input="typed", capture_output=True, text=True)


@pytest.mark.slow
def test_the_venv_is_made_once_kept_current_and_repaired(checkout, tmp_path):
    link = tmp_path / "evalrun"
    link.symlink_to("my checkout/scripts/evalrun")

    def says():
        done = start(link, "a b", "*")
        assert (done.returncode, done.stdout) == (7, f"{tmp_path} ['a b', '*'] typed\n"), done
        return done.stderr

    with ThreadPoolExecutor(2) as threads:
        both = "".join(threads.map(lambda _: says(), range(2)))
    assert both.count("Installing evalrun") == 1
    assert says() == ""

    write(checkout, {"requirements.lock": "tiny==2", ".venv/left-over": ""})
    failed = start(link)
    assert (failed.returncode, failed.stdout) == (3, "")
    assert "dependencies have changed" in failed.stderr
    assert "could not be installed" in failed.stderr

    write(checkout, {"requirements.lock": ""})
    assert "Installing evalrun" in says()
    assert not (checkout / ".venv/left-over").exists()


@pytest.mark.parametrize(
    ("macos", "extras"), [("12.7.6", ""), ("13.0", ",computer"), ("26", ",computer")]
)
def test_a_mac_too_old_for_cua_driver_gets_the_rest(checkout, macos, extras):
    (write(checkout, {".venv/bin/python": "#!/bin/sh"}) / ".venv/bin/python").chmod(0o755)
    script = f"""root=$PWD; . scripts/common.sh; sw_vers() {{ echo {macos}; }}
                 pip_install() {{ echo "${{@: -1}}"; }}; install_venv"""
    done = subprocess.run(["bash", "-euc", script], cwd=checkout, capture_output=True, text=True)
    assert done.stdout == f".[claude,browser{extras}]\n"
    assert ("needs macOS 13" in done.stderr) == (not extras)


@pytest.mark.parametrize(
    ("arguments", "pull_exits", "made"),
    [
        ("demo", 4, True),
        ("demo --json", 0, False),
        ("demo", 3, False),
        ("demo browser", 4, False),
        ("demo --help", 4, False),
        ("check demo", 4, False),
    ],
)
def test_the_demo_makes_a_base_only_when_the_pull_fails(checkout, arguments, pull_exits, made):
    programs = {
        ".venv/bin/python": f"#!/bin/sh\nexit {pull_exits}",
        ".venv/bin/evalrun": "#!/bin/sh\necho ran",
        "scripts/base-image": "#!/bin/sh\necho made >&2",
    }
    for name in programs:
        (write(checkout, programs) / name).chmod(0o755)
    stamp = 'root=$PWD; . scripts/common.sh; venv_stamp > "$venv/.installed"'
    subprocess.run(["bash", "-c", stamp], cwd=checkout, check=True)
    done = start(checkout / "scripts/evalrun", *arguments.split())
    assert (done.stdout, done.stderr) == ("ran\n", "made\n" if made else "")


def test_the_lock_file_fits_pyproject_and_names_no_place():
    lines = (REPO / "requirements.lock").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    assert not any(pin.url for pin in pins)
    locked = {
        canonicalize_name(pin.name): str(pin.specifier).removeprefix("==")
        for pin in pins
        if not pin.marker or pin.marker.evaluate()
    }
    pyproject = tomllib.loads((REPO / "pyproject.toml").read_text())
    groups = [
        pyproject["project"]["dependencies"],
        *pyproject["project"]["optional-dependencies"].values(),
        pyproject["dependency-groups"]["dev"],
    ]
    for wanted in (Requirement(text) for group in groups for text in group):
        if not wanted.marker or wanted.marker.evaluate():
            version = locked.get(canonicalize_name(wanted.name))
            assert version and version in wanted.specifier, f"{wanted}: run scripts/lock"
