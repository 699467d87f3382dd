import os

import keyring
import pytest
from keyring.backends import null

from tests.auth.stand_ins import FileKeyring, Keychain
from tests.support import REPO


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
    monkeypatch.setenv("PYTHON_KEYRING_BACKEND", "tests.auth.stand_ins.FileKeyring")
    monkeypatch.setenv("PYTHONPATH", str(REPO))
    keyring.set_keyring(FileKeyring())
    yield tmp_path / "keyring"
    keyring.set_keyring(null.Keyring())
