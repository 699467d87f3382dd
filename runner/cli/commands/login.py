import os
import sys
from getpass import getpass
from typing import Annotated

import typer

from runner.cli import output
from runner.errors import CredentialError, UsageError

_HOW = "Run `evalrun login` and paste it at the prompt, or pipe it to standard input."


def login(
    # Anything but "-" is refused below, as the parser's own complaint would print the secret.
    source: Annotated[str, typer.Argument(hidden=True, metavar="-")] = "-",
    remove: Annotated[bool, typer.Option("--remove", help="Delete what was saved.")] = False,
) -> None:
    """Save an API key, or a token from `claude setup-token`, in the system's keyring.

    It is read from a hidden prompt, or from standard input.

    Example: evalrun login
    """
    from runner.auth import keyring_store
    from runner.auth.credential import NOUNS, VARIABLES

    if source != "-":
        raise UsageError("A key is never an argument: your shell's history keeps those.", fix=_HOW)
    keyring_store.require_keyring()
    if remove:
        removed = keyring_store.remove()
        output.say("Removed the saved credential." if removed else "Nothing was saved.")
        return

    try:
        credential = keyring_store.as_credential(_read_secret())
    except CredentialError as error:
        raise UsageError(
            "That is not a key or a token. Nothing was saved.", fix=error.fix
        ) from None
    keyring_store.save(credential)
    output.say(f"Saved {NOUNS[credential.kind]} in the keyring.")
    for name in VARIABLES.values():
        if os.environ.get(name, "").strip():
            output.warn(f"{name} is set, and is used first. Unset it to use what you saved.")


def _read_secret() -> str:
    if sys.stdin.isatty():
        secret = getpass("API key or token (hidden): ")
    else:
        secret = sys.stdin.buffer.read().decode("utf-8-sig", errors="replace")
    if not secret.strip():
        raise UsageError("No key or token was given.", fix=_HOW)
    return secret.strip()
