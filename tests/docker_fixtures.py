"""Fixtures for tests that need a Docker engine."""

import os
from contextlib import closing
from pathlib import Path

import pytest

from runner.errors import UnavailableError
from tests.support import missing

# Read before any test swaps HOME for a temp folder.
_DOCKER_CONFIG = os.environ.get("DOCKER_CONFIG") or str(Path.home() / ".docker")
_ENGINE_SETTINGS = {
    name: os.environ[name]
    for name in ("HOME", "XDG_RUNTIME_DIR", "SSH_AUTH_SOCK")
    if name in os.environ
} | {"DOCKER_CONFIG": _DOCKER_CONFIG}


@pytest.fixture(scope="session")
def _engine():
    """A client of the developer's engine, and the variables that lead another process to it."""
    from runner.sandbox.docker import endpoints
    from runner.sandbox.docker.engine import connect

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

    return built_image(docker_client) or missing("evalrun's image (`scripts/test` builds it)")


@pytest.fixture
def docker_ready(home, _engine, image, monkeypatch):
    """`evalrun docker` finds the engine and its image, in spite of the test's empty home."""
    for name, value in _engine[1].items():
        monkeypatch.setenv(name, value)
    return image
