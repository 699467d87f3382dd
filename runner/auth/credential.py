"""One credential, in the form that Claude Code takes it."""

import json
import re
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import StrEnum
from typing import Self

from runner.errors import CredentialError

LOGIN_FILE = ".claude/.credentials.json"
SUBSCRIPTION_PREFIX = "sk-ant-oat"
SCRIPTED_KEY = "dummy-key-for-the-scripted-model"
"""What the demos give their clients, which will not start without a key."""
_SCRIPTED_LABEL = "the scripted model, with no account"


class CredentialKind(StrEnum):
    API_KEY = "api_key"
    AUTH_TOKEN = "auth_token"
    OAUTH_TOKEN = "oauth_token"
    SUBSCRIPTION_LOGIN = "subscription_login"
    CLOUD = "cloud"


VARIABLES = {
    CredentialKind.API_KEY: "ANTHROPIC_API_KEY",
    CredentialKind.AUTH_TOKEN: "ANTHROPIC_AUTH_TOKEN",
    CredentialKind.OAUTH_TOKEN: "CLAUDE_CODE_OAUTH_TOKEN",
}
NOUNS = {
    CredentialKind.API_KEY: "an API key",
    CredentialKind.AUTH_TOKEN: "an auth token",
    CredentialKind.OAUTH_TOKEN: "a subscription token",
    CredentialKind.SUBSCRIPTION_LOGIN: "your Claude subscription login",
}


@dataclass(frozen=True)
class Credential:
    kind: CredentialKind
    label: str
    """What it is and where it came from, fit to print."""
    secret: str = field(repr=False)
    secrets: tuple[str, ...] = field(repr=False)
    """Every value to redact. Some, such as a refresh token, must never enter a sandbox."""
    env: dict[str, str] = field(default_factory=dict, repr=False)
    files: dict[str, bytes] = field(default_factory=dict, repr=False)
    """By path from the sandbox's HOME, to be written with mode 0600."""
    expires_at: datetime | None = None

    @classmethod
    def token(cls, kind: CredentialKind, secret: str, origin: str, variable: str = "") -> Self:
        """A credential that is one variable. `origin` ends its label: "from NAME"."""
        label = _SCRIPTED_LABEL if secret == SCRIPTED_KEY else f"{NOUNS[kind]} {origin}"
        if not fits_a_header(secret):
            raise CredentialError(
                f"What should be {label} holds a space or a character that no key has.",
                fix="Copy it again, on one line, with nothing around it.",
            )
        return cls(kind, label, secret, (secret,), env={variable or VARIABLES[kind]: secret})

    @property
    def is_scripted(self) -> bool:
        return self.secret == SCRIPTED_KEY

    @property
    def sealable(self) -> bool:
        """Whether the gateway can inject it, so that the sandbox needs only a placeholder."""
        return self.kind is not CredentialKind.CLOUD

    @property
    def for_own_calls(self) -> bool:
        """Whether the `anthropic` library may use it. A subscription is for Claude Code alone."""
        is_key = self.kind in (CredentialKind.API_KEY, CredentialKind.AUTH_TOKEN)
        return is_key and not self.secret.startswith(SUBSCRIPTION_PREFIX)

    def with_placeholder(self, placeholder: str) -> Self:
        """Return a copy with `placeholder` for the secret, and nothing left to redact."""
        real, stand_in = (json.dumps(value).encode() for value in (self.secret, placeholder))
        return replace(
            self,
            secret=placeholder,
            secrets=(),
            env=dict.fromkeys(self.env, placeholder),
            files={path: content.replace(real, stand_in) for path, content in self.files.items()},
        )


def fits_a_header(secret: str) -> bool:
    return re.fullmatch("[!-~]+", secret) is not None


class NoCredential(Exception):
    """A source has no credential. The message says why, in a few words."""


class SourceTimeout(NoCredential):
    """A credential source timed out, so it may still hold a credential."""
