"""Finds Codex's credential: an API key, or the ChatGPT login that Codex keeps.

A refresh token works once, so a copy that is used logs the user out. It is never staged.
"""

import base64
import json
import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from runner.auth.credential import Credential, CredentialKind, NoCredential, fits_a_header
from runner.auth.credentials import Credentials, CredentialSource
from runner.auth.endpoint import url_from
from runner.errors import CredentialError
from runner.gateway.profile import ApiProfile
from runner.hosts.lenient_json import Json, mapping, number, parse_line, text
from runner.llm.openai_endpoint import DEFAULT_BASE_URL

KEY_VARIABLE = "CODEX_API_KEY"
_CHATGPT_URL = "https://chatgpt.com/backend-api/codex"
_AUTH_CLAIM = "https://api.openai.com/auth"
_RENEW = "Run `codex` once to renew the login, or set OPENAI_API_KEY."


def find_credentials() -> Credentials:
    sources = [_variable("OPENAI_API_KEY"), _variable(KEY_VARIABLE)]
    sources.append(CredentialSource(str(_login_file()), _read_login, _RENEW, _login_version))
    tried = []
    for source in sources:
        try:
            return Credentials(source)
        except NoCredential as reason:
            tried.append(f"  {source.name}: {reason}")
    raise CredentialError(
        "\n".join(["No credential for Codex was found. Tried:", *tried]),
        fix="Set OPENAI_API_KEY, to any value for a local server, or run `codex login`.",
    )


def responses_api(credential: Credential) -> ApiProfile:
    is_login = credential.kind is CredentialKind.SUBSCRIPTION_LOGIN
    return ApiProfile(
        name="the Responses API",
        url=url_from("OPENAI_BASE_URL") or (_CHATGPT_URL if is_login else DEFAULT_BASE_URL),
        url_variable="OPENAI_BASE_URL",
        routes=("/responses", "/responses/compact"),
        secret_headers={"authorization": "Bearer "},
        always_relayed=True,
    )


def _variable(name: str) -> CredentialSource:
    def read(_: float) -> Credential:
        if not (secret := os.environ.get(name, "").strip()):
            raise NoCredential("not set")
        return Credential.token(CredentialKind.API_KEY, secret, f"from {name}", KEY_VARIABLE)

    return CredentialSource(name, read, f"Set {name} to a valid key.")


def _login_file() -> Path:
    return Path(os.environ.get("CODEX_HOME") or Path.home() / ".codex", "auth.json")


def _login_version() -> object:
    with suppress(OSError):
        return _login_file().stat().st_mtime_ns
    return "missing"


def _read_login(_: float) -> Credential:
    path = _login_file()
    try:
        stored = parse_line(path.read_bytes()) or {}
    except OSError as error:
        raise NoCredential(error.strerror) from None
    tokens = mapping(stored.get("tokens"))
    if not fits_a_header(token := text(tokens.get("access_token"))):
        if key := text(stored.get("OPENAI_API_KEY")):
            return Credential.token(CredentialKind.API_KEY, key, f"from {path}", KEY_VARIABLE)
        raise NoCredential("logged out")
    # Codex reads only the plan and the account from the id token, so it gets an unsigned stand-in.
    account = {_AUTH_CLAIM: _claims(text(tokens.get("id_token"))).get(_AUTH_CLAIM, {})}
    payload = base64.urlsafe_b64encode(json.dumps(account).encode()).decode().rstrip("=")
    staged = {
        "tokens": {
            "id_token": f"e30.{payload}.e30",
            "access_token": token,
            "refresh_token": "",
            "account_id": tokens.get("account_id"),
        },
        "last_refresh": datetime.now(UTC).isoformat(),
    }
    expiry = number(_claims(token).get("exp"))
    return Credential(
        CredentialKind.SUBSCRIPTION_LOGIN,
        f"your ChatGPT login from {path}",
        token,
        secrets=tuple(text(tokens.get(f"{kind}_token")) for kind in ("access", "refresh", "id")),
        files={".codex/auth.json": json.dumps(staged).encode()},
        expires_at=datetime.fromtimestamp(expiry, UTC) if expiry and 0 < expiry < 2**33 else None,
    )


def _claims(token: str) -> Json:
    with suppress(IndexError, ValueError):
        return parse_line(base64.urlsafe_b64decode(token.split(".")[1] + "==")) or {}
    return {}
