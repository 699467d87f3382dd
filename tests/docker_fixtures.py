"""Fixtures for tests that need a Docker engine."""

import os
import re
from contextlib import closing, suppress
from pathlib import Path

import psutil
import pytest

from runner.errors import UnavailableError
from runner.hosts.agents.claude_code.installation import standard_image
from tests.support import missing, wait_until

_BY_ID = re.compile(r"\[.*\b(docker|overlay|podman)\b")

# Read before any test swaps HOME for a temp folder.
_DOCKER_CONFIG = os.environ.get("DOCKER_CONFIG") or str(Path.home() / ".docker")
_ENGINE_SETTINGS = {
    name: os.environ[name]
    for name in ("HOME", "XDG_RUNTIME_DIR", "SSH_AUTH_SOCK")
    if name in os.environ
} | {"DOCKER_CONFIG": _DOCKER_CONFIG}


def pytest_collection_modifyitems(items):
    """Those that need the engine go last, since scripts/test may still be building the image."""
    items.sort(key=lambda item: "_engine" in item.fixturenames or bool(_BY_ID.search(item.name)))


def _await_image_builder():
    if builder := os.environ.get("PYTEST_IMAGE_BUILDER"):
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(int(builder))
            wait_until(lambda: process.status() == psutil.STATUS_ZOMBIE, 1800)


@pytest.fixture(scope="session")
def _engine():
    """A client of the developer's engine, and the variables that lead another process to it."""
    from runner.sandbox.docker import endpoints
    from runner.sandbox.docker.engine import connect

    _await_image_builder()
    with pytest.MonkeyPatch.context() as patch:
        for name, value in _ENGINE_SETTINGS.items():
            patch.setenv(name, value)
        try:
            client = connect()
        except UnavailableError as error:
            missing(f"a Docker engine ({error.message})")
        if endpoints.chosen_endpoint():
            kept = ("DOCKER_CONFIG", "SSH_AUTH_SOCK")
            variables = {name: os.environ[name] for name in kept if name in os.environ}
        else:
            answering = (e for e in endpoints.usual_endpoints() if _answers(e.address, patch))
            variables = {"DOCKER_HOST": next(answering).address}
    with closing(client):
        yield client, variables


def _answers(address, patch):
    from runner.sandbox.docker.engine import connect

    patch.setenv("DOCKER_HOST", address)
    try:
        connect().close()
    except UnavailableError:
        return False
    return True


@pytest.fixture(scope="session")
def docker_client(_engine):
    return _engine[0]


@pytest.fixture(scope="session")
def image(docker_client):
    """evalrun's own image. scripts/test builds it, so that no test pulls from a registry."""
    from runner.sandbox.docker.image import built_image

    found = built_image(docker_client, standard_image())
    return found or missing("evalrun's image (`scripts/test` builds it)")


@pytest.fixture
def docker_ready(home, _engine, image, monkeypatch):
    """`evalrun docker` finds the engine and its image, in spite of the test's empty home."""
    for name, value in _engine[1].items():
        monkeypatch.setenv(name, value)
    return image


@pytest.fixture(scope="session")
def podman(request, docker_client, image):
    """A real Podman that has evalrun's image, and the base that the image's name depends on."""
    from runner.sandbox.docker.image import LOCAL_BASE
    from tests.podman import running

    names = [image.name, *([LOCAL_BASE] if docker_client.images.list(LOCAL_BASE) else [])]
    with running(request.config.cache.mkdir("podman") / "env", docker_client, names) as engine:
        yield engine
