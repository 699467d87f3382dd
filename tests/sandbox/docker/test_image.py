"""evalrun's own image, and a suite's packages on top of it."""

import json
import subprocess
from contextlib import suppress
from dataclasses import replace

import pytest
from docker.errors import NotFound
from hypothesis import given
from hypothesis import strategies as st

from runner.auth import network
from runner.errors import UnavailableError, UsageError
from runner.hosts.agents.claude_code.install_claude import PINNED_CLAUDE
from runner.hosts.agents.claude_code.installation import standard_image
from runner.sandbox.docker import recipe
from runner.sandbox.docker.image import ensure_image
from runner.suite.model import Packages
from tests.sandbox.docker.engines import closed_port
from tests.sandbox.docker.packages import npm_tarball, wheel
from tests.support import write


def ensure(client, image=None, claude_version=None, **packages):
    said = []
    spec = replace(standard_image(image, claude_version), packages=Packages(**packages))
    found = ensure_image(client, spec, progress=said.append)
    return found, said


def output_of(client, image, script):
    """Run as a trial does: with no capabilities, and here with no network."""
    options = {"remove": True, "network_mode": "none", "cap_drop": ["ALL"]}
    return client.containers.run(image.id, ["bash", "-ec", script], **options).decode()


def test_the_image_has_the_agent_and_its_tools(docker_client, image):
    script = """
        id
        stat -c '%u:%g' /home/agent /workspace /project | uniq
        find /home/agent /workspace /project -mindepth 1 | wc -l
        claude --version
        node -p 'parseInt(process.versions.node) >= 20'
        python3 -I -S -c 'import json, os; print(os.path.exists(json.__cached__))'
        type git npm npx pip python curl jq rg make gcc unzip ps >/dev/null
    """
    assert output_of(docker_client, image, script).splitlines() == [
        "uid=1000(agent) gid=1000(agent) groups=1000(agent)",
        "1000:1000",
        "0",
        f"{PINNED_CLAUDE} (Claude Code)",
        "true",
        "True",
    ]


def test_a_built_image_is_used_in_silence(docker_client, image):
    assert ensure(docker_client) == (image, [])
    assert ensure(docker_client, claude_version=PINNED_CLAUDE) == (image, [])
    assert ensure(docker_client, image=image.name) == (replace(image, foreign=True), [])


@pytest.mark.parametrize("name", ["evalrun-no-such-image", "Not A Name", "UPPER", "", "../info"])
def test_an_unknown_image_is_named_and_not_pulled(docker_client, name):
    with pytest.raises(UsageError, match="is not on the Docker engine"):
        ensure(docker_client, image=name)


def test_an_image_named_with_its_registry_is_pulled(docker_client):
    with closed_port() as port, pytest.raises(UnavailableError, match="could not be pulled"):
        ensure(docker_client, image=f"127.0.0.1:{port}/mine")


@pytest.mark.parametrize("version", ["latest", "2.1", "", "2.1.351; id", "2.1.351\n"])
def test_claude_version_must_be_exact(docker_client, version):
    with pytest.raises(UsageError, match="not an exact version"):
        ensure(docker_client, claude_version=version)


def test_an_image_of_your_own_takes_no_claude_version(docker_client):
    with pytest.raises(UsageError, match="cannot be used together"):
        ensure(docker_client, image="mine", claude_version="2.1.1")


@pytest.mark.parametrize(
    "packages",
    [{"apt": (name,)} for name in ("-o=x", "git-", "a b", "a;b", "")]
    + [{"pip": (name,)} for name in ("--index-url=x", "a\nRUN id")]
    + [{"npm": (name,)} for name in ("--registry=x", "a\0")],
)
def test_what_is_not_a_package_name_is_refused(packages):
    with pytest.raises(UsageError, match=rf"packages\.{next(iter(packages))}: "):
        recipe.check_names(Packages.model_construct(**packages))


@given(st.lists(st.from_regex(r"[a-z][ -~]{0,12}", fullmatch=True), min_size=1, max_size=4))
def test_names_reach_pip_as_arguments_whatever_they_hold(names):
    wanted = recipe.packages_recipe("parent", "agent", Packages.model_construct(pip=tuple(names)))
    (run,) = [line for line in wanted.files["Dockerfile"].splitlines() if line.startswith("RUN ")]
    *shell, script = json.loads(run.removeprefix("RUN "))
    echo = 'python3() { printf "%s\\n" "$@"; }; '
    arguments = subprocess.check_output([*shell, echo + script], text=True).splitlines()
    assert arguments[arguments.index("--") + 1 :] == sorted(set(names))


@pytest.fixture
def offline_image(docker_client, image, tmp_path):
    """The image, with a folder that stands in for each of the three registries."""
    wheel(tmp_path / "shelf", "for-python", "1.0", {"for_python.py": "print('pip')"})
    wheel(tmp_path / "shelf", "for-agent", "1.0", {"for_agent.py": "print('own pip')"})
    files = {
        f"{name}.tgz": npm_tarball(
            {"name": name, "version": "1.0.0"}, {"index.js": f"console.log('{says}')"}
        )
        for name, says in {"for-node": "npm", "for-agent": "own npm"}.items()
    }
    control = "Package: for-apt\nVersion: 1\nArchitecture: all\nMaintainer: x\nDescription: x\n"
    write(tmp_path / "shelf", files | {"deb/DEBIAN/control": control, "deb/opt/from-apt": "apt\n"})
    script = """
        cd /shelf && chmod -R a+rX,go-w . && dpkg-deb --build deb for-apt.deb
        dpkg-scanpackages . > Packages && rm -f /etc/apt/sources.list.d/*
        echo 'deb [trusted=yes] file:/shelf ./' > /etc/apt/sources.list
    """
    offline = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "/shelf", "npm_config_offline": "true"}
    maker = docker_client.containers.create(
        image.id, ["bash", "-ec", script], user="0", environment=offline, network_mode="none"
    )
    made = []
    try:
        maker.put_archive("/", subprocess.check_output(["tar", "-cC", tmp_path, "shelf"]))
        maker.start()
        assert maker.wait()["StatusCode"] == 0, maker.logs()
        made.append(maker.commit(changes="USER agent").id)
        yield made
    finally:
        maker.remove(force=True)
        for name in reversed(made):
            with suppress(NotFound):
                docker_client.images.remove(name)


@pytest.mark.slow
def test_a_suites_packages_become_one_cached_layer(docker_client, offline_image):
    (parent,) = offline_image
    names = {"apt": ("for-apt",), "npm": ("for-node@file:/shelf/for-node.tgz",)}
    pip = ("for-python>=1; python_version > '3'", "for-python")
    built, said = ensure(docker_client, image=parent, pip=pip, **names)
    offline_image.append(built.name)

    assert "for-apt" in said[0]
    script = """
        whoami; ls -A ~; cat /opt/from-apt; python3 -m for_python; node -r for-node -e ''
        pip install -q for-agent && python3 -m for_agent
        npm install --silent --global /shelf/for-agent.tgz && node -r for-agent -e ''
    """
    lines = output_of(docker_client, built, script).splitlines()
    assert lines == ["agent", "apt", "pip", "npm", "own pip", "own npm"]
    layers = [docker_client.images.get(i).attrs["RootFS"]["Layers"] for i in (parent, built.id)]
    added = 2 if network.private_authorities() else 1  # A private CA has a layer of its own.
    assert layers[1][:-added] == layers[0]
    assert ensure(docker_client, image=parent, pip=pip[::-1], **names) == (built, [])


def test_image_build_prints_the_name(evalrun, docker_ready, tmp_path):
    write(tmp_path, {"suite.yaml": "cases: [{id: a, prompt: Hi, checks: [{contains: Hi}]}]"})
    for arguments in ([], ["--suite", "suite.yaml"]):
        done = evalrun("image", "build", *arguments)
        assert (done.code, done.stdout) == (0, docker_ready.name + "\n"), done.stderr
    assert evalrun("image", "build", "--claude-version", "newest").code == 2


def test_image_build_with_a_stopped_engine_names_both_ways_on(evalrun, tmp_path):
    done = evalrun("image", "build", env={"DOCKER_HOST": "unix:///nowhere/docker.sock"})
    assert done.code == 3
    assert "Start that engine" in done.stderr
    assert "evalrun local" in done.stderr
