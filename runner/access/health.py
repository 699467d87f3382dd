"""Which credential a run would use. It is not sent anywhere, and its value is never shown."""

from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

from runner.access.credentials import Credential, Kind, base_url, find_credentials, is_loopback
from runner.errors import EvalrunError
from runner.health import Finding
from runner.text import counted

_SOON = timedelta(minutes=30)


def examine(*, cloud: bool = False) -> list[Finding]:
    try:
        credential = _described(find_credentials(cloud=cloud).current())
    except EvalrunError as error:
        credential = Finding.of("Credential", error)
    return [credential, *_endpoint()]


def _described(credential: Credential) -> Finding:
    using = f"Runs will use {credential.label}."
    if credential.expires_at is None:
        known = credential.kind is Kind.API_KEY
        return Finding("Credential", "ok", using if known else f"{using} Its expiry is not known.")
    left = credential.expires_at - datetime.now(UTC)
    minutes = int(left.total_seconds() // 60)
    span = counted(minutes, "minute") if minutes < 120 else counted(minutes // 60, "hour")
    detail = f"{using} It expires in {span}."
    if left > _SOON:
        return Finding("Credential", "ok", detail)
    fix = "For a longer run, save a token from `claude setup-token` with `evalrun login`."
    return Finding("Credential", "warning", detail, fix)


def _endpoint() -> list[Finding]:
    name = "API endpoint"
    try:
        url = base_url()
    except EvalrunError as error:
        return [Finding.of(name, error)]
    if url is None:
        return []
    parts = urlsplit(url)  # Its path may hold a tenant's secret.
    detail = f"ANTHROPIC_BASE_URL sends the credential to {parts.scheme}://{parts.netloc}."
    if parts.scheme == "http" and not is_loopback(url):
        return [Finding(name, "warning", f"{detail} That is not encrypted.", "Use https.")]
    return [Finding(name, "ok", detail)]
