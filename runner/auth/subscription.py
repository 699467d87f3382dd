"""Reading the login that Claude Code keeps. Nothing here writes to it or refreshes it.

A refresh token works once, so a copy that is used logs the user out. Only the access token is
staged.
"""

import getpass
import hashlib
import json
import os
import re
import shutil
import subprocess
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from runner.auth.credential import (
    LOGIN_FILE,
    NOUNS,
    Credential,
    CredentialKind,
    NoCredential,
    SourceTimeout,
    fits_a_header,
)

_STAGED_FIELDS = ("accessToken", "expiresAt", "scopes", "subscriptionType", "rateLimitTier")
_NO_SUCH_ITEM = 44


def _chosen_folder() -> str:
    """Where the user has had the login kept. The first variable counts even when it is empty."""
    config_dir = os.environ.get("CLAUDE_CONFIG_DIR", "")
    return os.environ.get("CLAUDE_SECURESTORAGE_CONFIG_DIR", config_dir)


def keychain_service() -> str:
    # The path is hashed as written: setting it at all, or a trailing slash, names another entry.
    if config_dir := _chosen_folder():
        digest = hashlib.sha256(os.fsencode(unicodedata.normalize("NFC", config_dir)))
        return f"Claude Code-credentials-{digest.hexdigest()[:8]}"
    return "Claude Code-credentials"


def keychain_account() -> str:
    name = os.environ.get("USER", "")
    with suppress(KeyError, OSError):
        name = name or getpass.getuser()
    return name if re.fullmatch(r"[a-zA-Z0-9._-]+", name) else "claude-code-user"


def login_file() -> Path:
    return Path(_chosen_folder() or Path.home() / ".claude", ".credentials.json")


def read_keychain(timeout_s: float) -> Credential:
    program = shutil.which("security") or shutil.which("/usr/bin/security")
    if not program:
        raise NoCredential("this system has no Keychain")
    # Several items can share the service, and one may hold only MCP tokens: name the account.
    lookup = ["find-generic-password", "-s", keychain_service(), "-a", keychain_account(), "-w"]
    try:
        done = subprocess.run(
            [program, *lookup], stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout_s
        )
    except subprocess.TimeoutExpired:
        raise SourceTimeout(
            "no answer in time; unlock it, or choose Always Allow if it asks"
        ) from None
    except OSError as error:
        raise NoCredential(f"`security` did not start: {error.strerror}") from None
    if done.returncode == _NO_SUCH_ITEM:
        raise NoCredential("no such entry")
    if done.returncode:
        raise NoCredential(
            f"`security` exited with {done.returncode}; "
            "if the Keychain is locked, run `security unlock-keychain`"
        )
    stored = done.stdout
    # `security` prints hex when the item has any byte outside printable ASCII.
    with suppress(ValueError):
        stored = bytes.fromhex(stored.decode())
    return parse_login(stored, "from the macOS Keychain")


def read_file() -> Credential:
    path = login_file()
    try:
        if not path.is_file():
            raise NoCredential("no such file")
        return parse_login(path.read_bytes(), f"from {path}")
    except OSError as error:
        raise NoCredential(f"cannot be read: {error.strerror}") from None


def parse_login(stored: bytes, origin: str) -> Credential:
    try:
        document = json.loads(stored)
    except (ValueError, RecursionError):
        raise NoCredential("not valid JSON") from None
    login = document.get("claudeAiOauth") if isinstance(document, dict) else None
    if not isinstance(login, dict):
        raise NoCredential("holds no Claude login")
    token = login.get("accessToken")
    # After a failed refresh, Claude Code leaves empty tokens behind.
    if not isinstance(token, str) or not fits_a_header(token):
        raise NoCredential("logged out")

    # Without this scope Claude Code ignores the login.
    staged: dict[str, Any] = {"scopes": ["user:inference"]}
    staged |= {name: login[name] for name in _STAGED_FIELDS if login.get(name) is not None}
    refresh_token = login.get("refreshToken")
    return Credential(
        CredentialKind.SUBSCRIPTION_LOGIN,
        f"{NOUNS[CredentialKind.SUBSCRIPTION_LOGIN]} {origin}",
        token,
        # An agent in local mode can read the user's own file, refresh token and all.
        secrets=tuple(s for s in (token, refresh_token) if s and isinstance(s, str)),
        files={LOGIN_FILE: json.dumps({"claudeAiOauth": staged}).encode()},
        expires_at=_moment(login.get("expiresAt")),
    )


def _moment(stamp: Any) -> datetime | None:
    """Parse a timestamp. Its unit is undocumented, so size tells milliseconds from seconds."""
    try:
        number = float(stamp)
        return datetime.fromtimestamp(number / 1000 if number > 1e11 else number, UTC)
    except (TypeError, ValueError, OverflowError, OSError):
        return None
