"""Stand-ins for the Keychain and the system's keyring, and logins to put in them."""

import json
import os
import shlex
import time
from pathlib import Path

from keyring.backend import KeyringBackend

from tests.support import write

ACCESS_TOKEN = "sk-ant-oat01-dummy-access-Qm7vK2xLp9"
REFRESH_TOKEN = "sk-ant-ort01-dummy-refresh-Zt4wN8cHb3"


def login(token=ACCESS_TOKEN, life_s=3600, **changes):
    fields = {
        "accessToken": token,
        "refreshToken": REFRESH_TOKEN,
        "expiresAt": int((time.time() + life_s) * 1000),
        "scopes": ["user:inference", "user:profile"],
        "subscriptionType": "max",
    }
    document = {"claudeAiOauth": fields | changes, "mcpOAuth": {"server": "mcp-secret"}}
    return json.dumps(document)


def log_in(home, *args, **kwargs):
    """Replace the file as Claude Code does, by renaming a new one over it."""
    write(home, {".claude/new": login(*args, **kwargs)})
    (home / ".claude/new").replace(home / ".claude/.credentials.json")


class Keychain:
    """A `security` program that prints what it is told to, and notes how it was called."""

    def __init__(self, folder):
        self.folder = folder
        self.runs("exit 44")

    def runs(self, command):
        calls = shlex.quote(str(self.folder / "calls"))
        script = f'#!/bin/sh\nprintf "%s\\n" "$HOME|$*" >> {calls}\n{command}\n'
        (write(self.folder, {"security": script}) / "security").chmod(0o755)

    def holds(self, text):
        is_plain = text.isascii() and text.isprintable()
        self.runs(f"printf '%s\\n' {shlex.quote(text if is_plain else text.encode().hex())}")

    @property
    def calls(self):
        path = self.folder / "calls"
        return path.read_text().splitlines() if path.exists() else []


class FileKeyring(KeyringBackend):
    """Keeps one secret in the file that KEYRING_FILE names. KEYRING_FAULT makes it misbehave."""

    priority = 1

    def get_password(self, service, username):
        if os.environ.get("KEYRING_FAULT") == "hang":
            time.sleep(100)
        path = self._path()
        return path.read_text() if path.exists() else None

    def set_password(self, service, username, password):
        self._path(password).write_text(password)

    def delete_password(self, service, username):
        self._path().unlink()

    def _path(self, password=""):
        if os.environ.get("KEYRING_FAULT") == "crash":
            raise RuntimeError(f"cannot store {password}")
        return Path(os.environ["KEYRING_FILE"])
