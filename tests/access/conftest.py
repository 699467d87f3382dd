import os
from contextlib import ExitStack

import keyring
import pytest
from keyring.backends import null

from runner.access.credentials import find_credentials
from runner.access.gateway import Gateway
from tests.access.servers import serving
from tests.access.stand_ins import FileKeyring, Keychain
from tests.support import DUMMY_KEY, REPO


@pytest.fixture(autouse=True)
def keychain(home, tmp_path_factory, monkeypatch):
    """First on PATH in every test here, so that on a Mac the real Keychain is never asked."""
    stand_in = Keychain(tmp_path_factory.mktemp("keychain"))
    monkeypatch.setenv("PATH", f"{stand_in.folder}{os.pathsep}{os.environ['PATH']}")
    return stand_in


@pytest.fixture
def keyring_file(home, tmp_path, monkeypatch):
    """A working keyring, for this process and those that it starts."""
    monkeypatch.setenv("KEYRING_FILE", str(tmp_path / "keyring"))
    monkeypatch.setenv("PYTHON_KEYRING_BACKEND", "tests.access.stand_ins.FileKeyring")
    monkeypatch.setenv("PYTHONPATH", str(REPO))
    keyring.set_keyring(FileKeyring())
    yield tmp_path / "keyring"
    keyring.set_keyring(null.Keyring())


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda *args, **kwargs: stack.enter_context(serving(*args, **kwargs))


@pytest.fixture
def admit(home, monkeypatch):
    """`admit(url)` gives a ticket of a new gateway to the API at that address."""
    monkeypatch.setenv("ANTHROPIC_API_KEY", DUMMY_KEY)
    with ExitStack() as stack:

        def start(url=None, **options):
            if url:
                monkeypatch.setenv("ANTHROPIC_BASE_URL", url)
            gateway = stack.enter_context(Gateway(find_credentials(), **options))
            return stack.enter_context(gateway.admit())

        yield start
