"""Finds the credential that a run uses and keeps it fresh, or supplies a dummy one."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

from runner.auth import cloud as cloud_settings
from runner.auth import keyring_store, subscription
from runner.auth.credential import (
    VARIABLES,
    Credential,
    CredentialKind,
    NoCredential,
    SourceTimeout,
)
from runner.errors import CredentialError

__all__ = ["Credential", "CredentialKind", "Credentials", "find_credentials"]

_log = logging.getLogger(__name__)

# With both stores hung, the search still ends in time to report within five seconds.
_SEARCH_TIMEOUT_S = 3
_SOURCE_TIMEOUT_S = 2
_DIALOG_TIMEOUT_S = 60
_KEYCHAIN_RECHECK_S = 30
# Under the five minutes at which Claude Code renews a login, so that opening it is always the fix.
_LEAST_LIFE = timedelta(minutes=1)

_RENEW_LOGIN = (
    "Open `claude` once to renew it, or run `claude setup-token` and save that token with "
    "`evalrun login`."
)


@dataclass(frozen=True)
class CredentialSource:
    name: str
    read: Callable[[float], Credential]
    """Takes a time limit in seconds. Raises NoCredential."""
    fix: str
    """What the user should do when the API rejects this source's credential."""
    version: Callable[[], object] = lambda: None
    """Returns a cheap token that changes whenever the source should be read again."""
    may_prompt: bool = False
    """Whether it is in the macOS Keychain, which may put a dialog before the user."""


class Credentials:
    """One run's credential. It stays with one source, so that a run never changes who pays."""

    def __init__(
        self, source: CredentialSource, timeout_s: float = _SOURCE_TIMEOUT_S, note: str = ""
    ) -> None:
        """Raises NoCredential where the source has nothing. `note` ends the label."""
        self._source = source
        self._version = source.version()
        first = source.read(timeout_s)
        self._credential = replace(first, label=first.label + note)
        self._lock = threading.Lock()

    def current(self) -> Credential:
        """Return the credential, reloaded if need be. Raises CredentialError if it has expired."""
        with self._lock:
            if self._source.version() != self._version or _expired(self._credential):
                self._reload()
            if _expired(self._credential):
                raise _expiry_error(self._credential, self._source.fix)
            return self._credential

    def renewed_since(self, rejected: Credential) -> bool:
        """Whether a 401 is worth another try: renewing a login can revoke its old token."""
        with self._lock:
            if self._credential.secret == rejected.secret and self._version is not None:
                self._reload()
            return self._credential.secret != rejected.secret

    def rejected(self, *, sealed: bool = False) -> CredentialError:
        """The error for a 401 or 403."""
        if _expired(self._credential):
            return _expiry_error(self._credential, self._source.fix)
        fix = self._source.fix
        if sealed:
            fix += " If it works elsewhere, the gateway may be the cause: pass --network full."
        return CredentialError(f"The API rejected {self._credential.label}.", fix=fix)

    def _reload(self) -> None:
        self._version = self._source.version()
        # The token in hand is still good when the file is half written or the Keychain locks.
        with suppress(NoCredential):
            self._credential = replace(
                self._source.read(_SOURCE_TIMEOUT_S), label=self._credential.label
            )


def find_credentials(*, cloud: bool = False) -> Credentials:
    """Return the first source's unexpired credential. Raises CredentialError if there is none."""
    if cloud:
        fix = "Renew your cloud credentials, and check that they may call this model."
        return Credentials(CredentialSource("--cloud", lambda _: cloud_settings.read(), fix))

    deadline = time.monotonic() + _SEARCH_TIMEOUT_S
    tried: list[str] = []
    silent: list[str] = []
    expired: list[CredentialError] = []
    for source in _sources():
        timeout_s = min(max(deadline - time.monotonic(), 1), _SOURCE_TIMEOUT_S)
        # The user may have meant a source that did not answer.
        note = f" ({' and '.join(silent)} did not answer)" if silent else ""
        try:
            with _source_timeout(source, timeout_s) as limit_s:
                found = Credentials(source, limit_s, note)
        except NoCredential as reason:
            _log.debug("No credential in %s: %s", source.name, reason)
            tried.append(f"  {source.name}: {reason}")
            silent += [source.name] if isinstance(reason, SourceTimeout) else []
            continue
        try:
            found.current()
        except CredentialError as error:
            expired.append(error)  # A later source may hold a newer login.
        else:
            return found
    raise expired[0] if expired else _none_found(tried)


@contextmanager
def _source_timeout(source: CredentialSource, timeout_s: float) -> Iterator[float]:
    """Yield a source's timeout, which is longer if a user is there to answer a Keychain dialog."""
    if not (source.may_prompt and os.isatty(0) and os.isatty(2)):
        yield timeout_s
        return
    waiting = (
        f"Waiting up to a minute for {source.name}. "
        "If macOS asks, unlock the Keychain and choose Always Allow.\n"
    )
    reminder = threading.Timer(1, sys.stderr.write, [waiting])
    reminder.start()
    try:
        yield _DIALOG_TIMEOUT_S
    finally:
        reminder.cancel()


def _sources() -> Iterator[CredentialSource]:
    for kind, name in VARIABLES.items():
        is_oauth = kind is CredentialKind.OAUTH_TOKEN
        how = "a new token from `claude setup-token`" if is_oauth else "a valid one"
        fix = f"Set {name} to {how}, or unset it to use another credential."
        yield CredentialSource(name, partial(_read_variable, kind), fix)
    yield CredentialSource(
        "the keyring (`evalrun login`)",
        keyring_store.read,
        "Save a new one with `evalrun login`, or drop it with `evalrun login --remove`.",
        may_prompt=sys.platform == "darwin",
    )
    yield CredentialSource(
        f"the Keychain entry “{subscription.keychain_service()}”",
        subscription.read_keychain,
        _RENEW_LOGIN,
        # The Keychain has no cheap way to say that it has changed.
        lambda: time.monotonic() // _KEYCHAIN_RECHECK_S,
        may_prompt=True,
    )
    yield CredentialSource(
        str(subscription.login_file()),
        lambda _: subscription.read_file(),
        _RENEW_LOGIN,
        _login_file_version,
    )


def _read_variable(kind: CredentialKind, _timeout_s: float) -> Credential:
    name = VARIABLES[kind]
    if secret := os.environ.get(name, "").strip():
        return Credential.token(kind, secret, f"from {name}")
    raise NoCredential("empty" if name in os.environ else "not set")


def _login_file_version() -> object:
    try:
        status = subscription.login_file().stat()
    except OSError:
        return "missing"
    return status.st_ino, status.st_size, status.st_mtime_ns


def _expired(credential: Credential) -> bool:
    expiry = credential.expires_at
    return expiry is not None and expiry < datetime.now(UTC) + _LEAST_LIFE


def _expiry_error(credential: Credential, fix: str) -> CredentialError:
    subject = credential.label[0].upper() + credential.label[1:]
    return CredentialError(f"{subject} has expired, or is about to.", fix=fix)


def _none_found(tried: list[str]) -> CredentialError:
    fix = "Set ANTHROPIC_API_KEY, log in to `claude`, or save a key or token with `evalrun login`."
    if any(map(cloud_settings.switched_on, (cloud_settings.BEDROCK, cloud_settings.VERTEX))):
        fix = f"Pass --cloud to use your Bedrock or Vertex settings. Or: {fix}"
    return CredentialError(
        "\n".join(["No credential for Claude was found. Tried:", *tried]), fix=fix
    )


def placeholder_credentials(fix: str = "") -> Credentials:
    """Return a dummy credential for a sandbox that calls no model. `fix` says how to get one."""
    placeholder = replace(
        Credential.token(CredentialKind.API_KEY, "placeholder", ""), label="no credential"
    )
    return Credentials(CredentialSource("a placeholder", lambda _: placeholder, fix))
