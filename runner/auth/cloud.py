"""Bedrock and Vertex settings, for runs that ask for them."""

import json
import os
from pathlib import Path

from runner.auth.credential import Credential, CredentialKind
from runner.errors import CredentialError, UsageError

BEDROCK, VERTEX = "CLAUDE_CODE_USE_BEDROCK", "CLAUDE_CODE_USE_VERTEX"

_MODEL_SETTINGS = ("ANTHROPIC_MODEL", "ANTHROPIC_DEFAULT_", "ANTHROPIC_SMALL_FAST_MODEL")
_BEDROCK_SETTINGS = ("AWS_REGION", "AWS_DEFAULT_REGION", "ANTHROPIC_BEDROCK_")
_VERTEX_SETTINGS = (
    "CLOUD_ML_REGION",
    "VERTEX_REGION_",
    "ANTHROPIC_VERTEX_",
    "GOOGLE_CLOUD_PROJECT",
    "GOOGLE_CLOUD_QUOTA_PROJECT",
    "GCLOUD_PROJECT",
)
_GOOGLE_FILE = ".config/gcloud/application_default_credentials.json"


def switched_on(name: str) -> bool:
    return os.environ.get(name, "").strip().lower() in ("1", "true", "yes", "on")


def read() -> Credential:
    if switched_on(BEDROCK) == switched_on(VERTEX):
        raise UsageError(
            "--cloud needs one provider.", fix=f"Set either {BEDROCK}=1 or {VERTEX}=1."
        )
    return _bedrock() if switched_on(BEDROCK) else _vertex()


def _starting_with(*prefixes: str) -> dict[str, str]:
    return {
        name: value for name, value in os.environ.items() if value and name.startswith(prefixes)
    }


def _bedrock() -> Credential:
    keys = _starting_with("AWS_BEARER_TOKEN_BEDROCK") or _starting_with(
        "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"
    )
    secret = keys.get("AWS_BEARER_TOKEN_BEDROCK") or keys.get("AWS_SECRET_ACCESS_KEY", "")
    skip_auth = "CLAUDE_CODE_SKIP_BEDROCK_AUTH"
    if not secret and not switched_on(skip_auth):
        raise CredentialError(
            "There are no AWS keys in the environment, and a trial cannot see your AWS profiles.",
            fix='Run `eval "$(aws configure export-credentials --format env)"`, '
            "or set AWS_BEARER_TOKEN_BEDROCK.",
        )
    env = _starting_with(BEDROCK, skip_auth, *_BEDROCK_SETTINGS, *_MODEL_SETTINGS) | keys
    label = "Amazon Bedrock settings from the environment"
    return Credential(CredentialKind.CLOUD, label, secret, tuple(keys.values()), env)


def _vertex() -> Credential:
    skip_auth = "CLAUDE_CODE_SKIP_VERTEX_AUTH"
    env = _starting_with(VERTEX, skip_auth, *_VERTEX_SETTINGS, *_MODEL_SETTINGS)
    if switched_on(skip_auth):
        label = "Google Vertex settings from the environment"
        return Credential(CredentialKind.CLOUD, label, "", (), env)
    path = Path(os.environ.get("GOOGLE_APPLICATION_CREDENTIALS") or Path.home() / _GOOGLE_FILE)
    try:
        content = path.read_bytes()
        fields = dict(json.loads(content))
    except (OSError, ValueError, TypeError):
        raise CredentialError(
            f"{path} is not a Google credentials file that can be read.",
            fix="Run `gcloud auth application-default login`, "
            "or set GOOGLE_APPLICATION_CREDENTIALS to a service account's key file.",
        ) from None
    names = ("private_key", "refresh_token", "client_secret")
    secrets = tuple(str(fields[name]) for name in names if fields.get(name))
    label = f"Google Vertex credentials from {path}"
    return Credential(
        CredentialKind.CLOUD, label, "".join(secrets[:1]), secrets, env, {_GOOGLE_FILE: content}
    )
