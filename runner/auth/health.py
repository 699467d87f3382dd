"""Which credential and network settings a run would use. Nothing is sent, and no secret shown."""

import os
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

from runner.auth import network
from runner.auth.claude_settings import unfollowed_network_settings
from runner.auth.credentials import Credential, CredentialKind, find_credentials
from runner.auth.endpoint import DEFAULT_BASE_URL, base_url, is_loopback
from runner.errors import EvalrunError
from runner.health import Diagnosis
from runner.text import counted

_SOON = timedelta(minutes=30)
_LONGER_LIFE = "For a longer run, save a token from `claude setup-token` with `evalrun login`."


def examine(*, cloud: bool = False) -> list[Diagnosis]:
    try:
        credential = _described(find_credentials(cloud=cloud).current())
    except EvalrunError as error:
        credential = Diagnosis.of("Credential", error)
    return [credential, *_endpoint(), *_network()]


def _described(credential: Credential) -> Diagnosis:
    using = f"Runs will use {credential.label}."
    if credential.expires_at is None:
        known = credential.kind is CredentialKind.API_KEY
        return Diagnosis(
            "Credential", "ok", using if known else f"{using} Its expiry is not known."
        )
    detail = f"{using} It expires in {_time_until(credential.expires_at)}."
    if expiry_warning(credential):
        return Diagnosis("Credential", "warning", detail, _LONGER_LIFE)
    return Diagnosis("Credential", "ok", detail)


def expiry_warning(credential: Credential) -> str | None:
    """Return a warning if the login may expire during the run."""
    if credential.expires_at is None or credential.expires_at > datetime.now(UTC) + _SOON:
        return None
    return (
        f"The login expires in {_time_until(credential.expires_at)}. The run will then stop until "
        f"you open `claude` and use `evalrun resume`. {_LONGER_LIFE}"
    )


def _time_until(moment: datetime) -> str:
    minutes = int((moment - datetime.now(UTC)).total_seconds() // 60)
    return counted(minutes, "minute") if minutes < 120 else counted(minutes // 60, "hour")


def _endpoint() -> list[Diagnosis]:
    name = "API endpoint"
    try:
        url = base_url()
    except EvalrunError as error:
        return [Diagnosis.of(name, error)]
    if url is None:
        return []
    parts = urlsplit(url)  # Its path may hold a tenant's secret.
    detail = f"ANTHROPIC_BASE_URL sends the credential to {parts.scheme}://{parts.netloc}."
    if parts.scheme == "http" and not is_loopback(url):
        return [Diagnosis(name, "warning", f"{detail} That is not encrypted.", "Use https.")]
    return [Diagnosis(name, "ok", detail)]


def _network() -> list[Diagnosis]:
    name = "Network"
    try:
        url = base_url() or DEFAULT_BASE_URL
    except EvalrunError:
        url = DEFAULT_BASE_URL  # The endpoint has a finding of its own.
    try:
        network.tls_context()
        proxy, headers = network.proxy_for(url), network.custom_headers()
    except EvalrunError as error:
        return [Diagnosis.of(name, error)]
    if warning := unfollowed_network_settings():
        return [Diagnosis(name, "warning", warning)]
    used = [f"the proxy {urlsplit(proxy).netloc.rpartition('@')[2]}"] if proxy else []
    used += [each for each in (*network.CA_VARIABLES, network.CLIENT_CERT) if os.environ.get(each)]
    used += [f"the header {header}" for header in headers]
    return [Diagnosis(name, "ok", f"Requests use {', '.join(used)}.")] if used else []
