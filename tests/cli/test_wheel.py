"""The wheel, installed outside the checkout with no extras.

Nothing is downloaded. The dependencies that it declares, and only those, are linked in from the
environment that runs the tests.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.metadata import Distribution, distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from runner.scripted.judge import with_judge
from runner.scripted.release_notes import agent
from tests.support import REPO, Outcome, contents

UV = [sys.executable, "-m", "uv", "--offline", "--no-cache", "--no-config", "--quiet"]

needs_xvfb = pytest.mark.skipif(
    not (os.environ.get("CI") or shutil.which("Xvfb")), reason="it would ask for Xvfb first"
)


def needed_by(package, extras=()):
    for text in package.requires or ():
        wanted = Requirement(text)
        if not wanted.marker or any(wanted.marker.evaluate({"extra": e}) for e in ("", *extras)):
            yield wanted


def link_dependencies(package, site):
    waiting, seen = list(needed_by(package)), set()
    while waiting:
        if (wanted := waiting.pop()) in seen:
            continue
        seen.add(wanted)
        found = distribution(wanted.name)
        assert found.version in wanted.specifier, f"{found.version} does not fit {wanted}"
        waiting += needed_by(found, wanted.extras)
        for name in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
            if not (site / name).exists():
                (site / name).symlink_to(found.locate_file(name))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    root = tmp_path_factory.mktemp("installed")
    # As from a git URL: only what git would hand over, and then that is gone.
    source = root / "source"
    listed = subprocess.check_output(["git", "ls-files", "-zco", "--exclude-standard"], cwd=REPO)
    for name in filter(lambda name: (REPO / name).is_file(), os.fsdecode(listed).split("\0")):
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(REPO / name, source / name)
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", root]
    subprocess.run(build, cwd=source, check=True)
    shutil.rmtree(source)

    venv.create(root / "venv", symlinks=True)
    (wheel,) = root.glob("*.whl")
    subprocess.run([*UV, "pip", "install", "--no-deps", "-p", root / "venv", wheel], check=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": str(root / "venv")}))
    link_dependencies(Distribution.at(next(site.glob("evalrun_skills-*"))), site)
    return site


@pytest.fixture
def installed(site):
    def run(*args, program="evalrun", env=None):
        done = subprocess.run(
            [site.parents[2] / "bin" / program, *args],
            env=os.environ | (env or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert "Traceback" not in done.stderr, done.stderr
        return Outcome(done.returncode, done.stdout, done.stderr)

    return run


def test_it_holds_the_assets_and_uses_its_own(site, installed):
    code = "from runner.paths import shipped; print(shipped('assets'))"
    assets = Path(installed("-c", code, program="python").stdout.strip())
    assert assets.is_relative_to(site.resolve())
    ours = {name for name in contents(REPO / "assets") if "__pycache__" not in name}
    assert {name for name in contents(assets) if "__pycache__" not in name} == ours


@pytest.mark.timeout(600)
def test_the_demo_works(installed, docker_ready):
    done = installed("demo", "--json")
    assert done.code == 0, done.stderr
    assert done.json["setup"]["image"] == docker_ready.name
    assert "changelog" in Path(done.json["run_dir"], "report.html").read_text(encoding="utf-8")


def test_docker_runs_the_shipped_example(installed, docker_ready, model):
    model(with_judge(agent))
    done = installed("docker", "--suite", "release-notes", "--case", "changelog", "--json")
    assert (done.code, done.json["isolation"], done.trial["fired"]) == (0, "docker", True)
    assert (done.trial_dir / "artifacts/CHANGELOG.md").is_file()


@pytest.mark.parametrize(
    ("extra", "args"),
    [
        ("claude", "local --suite release-notes"),
        pytest.param("browser", "demo browser", marks=pytest.mark.slow),
        ("computer", "computer serve"),
        pytest.param("computer", "demo computer", marks=[needs_xvfb, pytest.mark.slow]),
        ("ray", "docker --suite release-notes --ray {server}"),
    ],
)
def test_a_missing_extra_is_named(installed, model, tmp_path, extra, args):
    server = model("unused").url.removeprefix("http://")
    no_claude = {"PATH": str(tmp_path)} if extra == "claude" else {}
    done = installed(*args.format(server=server).split(), env=no_claude)
    assert done.code == 3, done.text
    assert f"`{extra}` extra" in done.stderr, done.stderr


@pytest.mark.slow
def test_doctor_does_not_mind_the_missing_extras(installed, docker_ready, model):
    model("unused")
    done = installed("doctor", "--json")
    states = {finding["name"]: finding["state"] for finding in done.json["findings"]}
    assert (done.code, states["Image"], states["Chromium"]) == (0, "ok", "absent"), done.stdout
