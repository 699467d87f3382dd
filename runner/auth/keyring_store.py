"""The key or token that `evalrun login` keeps in the system's keyring."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from runner.auth.credential import (
    SUBSCRIPTION_PREFIX,
    Credential,
    CredentialKind,
    NoCredential,
    SourceTimeout,
)
from runner.errors import UnavailableError

_SERVICE, _ACCOUNT = "evalrun", "anthropic"
_TIME_TO_UNLOCK_S = 120
_T = TypeVar("_T")


def as_credential(secret: str) -> Credential:
    is_subscription = secret.startswith(SUBSCRIPTION_PREFIX)
    kind = CredentialKind.OAUTH_TOKEN if is_subscription else CredentialKind.API_KEY
    return Credential.token(kind, secret, "saved by `evalrun login`")


def read(timeout_s: float) -> Credential:
    import keyring

    secret = _ask_keyring(lambda: keyring.get_password(_SERVICE, _ACCOUNT), timeout_s)
    if not secret:
        raise NoCredential("nothing saved")
    return as_credential(secret)


def require_keyring() -> None:
    import keyring

    def usable() -> None:
        # The backends that stand for "none" have a priority of zero or less.
        if keyring.get_keyring().priority <= 0:
            raise keyring.errors.NoKeyringError

    _change_keyring(usable)


def save(credential: Credential) -> None:
    import keyring

    _change_keyring(lambda: keyring.set_password(_SERVICE, _ACCOUNT, credential.secret))


def remove() -> bool:
    """Delete the saved credential, and return whether there was one."""
    import keyring

    if _change_keyring(lambda: keyring.get_password(_SERVICE, _ACCOUNT)) is None:
        return False
    _change_keyring(lambda: keyring.delete_password(_SERVICE, _ACCOUNT))
    return True


def _change_keyring(action: Callable[[], _T]) -> _T:
    try:
        return _ask_keyring(action, _TIME_TO_UNLOCK_S)
    except NoCredential as reason:
        raise UnavailableError(
            f"The keyring cannot be used: {reason}.",
            fix="Unlock it or install one (on Linux, GNOME Keyring or KWallet), or set "
            "ANTHROPIC_API_KEY or CLAUDE_CODE_OAUTH_TOKEN in the environment instead.",
        ) from None


def _ask_keyring(action: Callable[[], _T], timeout_s: float) -> _T:
    """Run `action` on a daemon thread with a timeout: a backend can hang on a dialog or D-Bus."""
    from keyring.errors import NoKeyringError

    outcome: Future[_T] = Future()

    def run() -> None:
        try:
            outcome.set_result(action())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="keyring", daemon=True).start()
    try:
        return outcome.result(timeout_s)
    except TimeoutError:
        raise SourceTimeout("no answer in time; it may be locked") from None
    except NoKeyringError:
        raise NoCredential("this system has no keyring") from None
    except Exception as error:
        # Backends raise what they like, and their messages may quote the secret.
        raise NoCredential(f"it failed with {type(error).__name__}") from None
