import shlex
from contextlib import ExitStack

import pytest

from runner.hosts.tool_loop import model_client as loop_model
from tests.browser_fixtures import LOOPBACK_ONLY
from tests.hosts.tool_loop.chat_server import chat_server


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(loop_model, "FIRST_WAIT_S", 0.001)


@pytest.fixture
def model(model, monkeypatch):
    """The scripted model, on OpenAI's APIs as well."""

    def start(*script):
        server = model(*script)
        monkeypatch.setenv("OPENAI_BASE_URL", f"{server.url}/v1")
        return server

    return start


@pytest.fixture
def chat(home, monkeypatch):
    """`chat(answer, answer, ...)` starts an OpenAI-compatible endpoint and points at it."""
    with ExitStack() as stack:

        def start(*answers):
            server = stack.enter_context(chat_server(answers))
            monkeypatch.setenv("OPENAI_BASE_URL", f"http://127.0.0.1:{server.server_address[1]}/v1")
            return server

        yield start


@pytest.fixture
def offline_chromium(home, chromium_path, monkeypatch):
    """For the real command, which otherwise lets a page reach the network."""
    script = home / "chromium"
    script.write_text(f'#!/bin/sh\nexec {shlex.join([chromium_path, *LOOPBACK_ONLY])} "$@"\n')
    script.chmod(0o755)
    monkeypatch.setenv("EVALRUN_CHROMIUM", str(script))
