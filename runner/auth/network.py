"""The user's network settings: a proxy, private CAs, a client certificate and custom headers.

They are read from the variables that Claude Code reads, so that every route to a model agrees.
"""

import ipaddress
import os
import re
import ssl
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies_environment

from runner.auth.endpoint import is_loopback
from runner.errors import UsageError

CA_VARIABLES = ("SSL_CERT_FILE", "NODE_EXTRA_CA_CERTS", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")
CUSTOM_HEADERS = "ANTHROPIC_CUSTOM_HEADERS"
CLIENT_CERT, CLIENT_KEY = "CLAUDE_CODE_CLIENT_CERT", "CLAUDE_CODE_CLIENT_KEY"
CLIENT_KEY_PASSPHRASE = "CLAUDE_CODE_CLIENT_KEY_PASSPHRASE"

_HEADER = re.compile(r"\s*([\w!#$%&'*+.^`|~-]+)\s*:\s*([\t -~]*?)\s*", re.ASCII)
_SECRET_HEADER = re.compile("auth|key|token|secret|pass|cookie|credential|signature|jwt", re.I)


def client_options(url: str) -> dict[str, Any]:
    """Keyword arguments for an httpx2 client, sync or async, that will call `url`."""
    return {
        "verify": tls_context(),
        "proxy": proxy_for(url),
        # With neither variable set, the library may still follow ALL_PROXY or the system's proxy.
        "trust_env": not (is_loopback(url) or proxies()),
    }


def proxies() -> dict[str, str]:
    """The URL in HTTP_PROXY and in HTTPS_PROXY, by scheme, for those that are set."""
    settings = getproxies_environment()
    found = {scheme: settings[scheme] for scheme in ("https", "http") if scheme in settings}
    return {scheme: url if "://" in url else f"http://{url}" for scheme, url in found.items()}


def no_proxy() -> str:
    return getproxies_environment().get("no", "")


def proxy_for(url: str) -> str | None:
    """The proxy through which to reach `url`. Either variable serves when the other is unset."""
    known = proxies()
    if not known or is_loopback(url) or _is_exempt(url):
        return None
    proxy = known.get(urlsplit(url).scheme) or next(iter(known.values()))
    with suppress(ValueError):
        parts = urlsplit(proxy)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return proxy
    # The value is not quoted, as it may hold a password.
    raise UsageError(
        "HTTPS_PROXY or HTTP_PROXY is not the address of an HTTP proxy.",
        fix="Give it as http://HOST:PORT. Claude Code cannot use a SOCKS proxy.",
    )


def _is_exempt(url: str) -> bool:
    parts = urlsplit(url)
    host = (parts.hostname or "").rstrip(".")
    with_port = f"{host}:{parts.port or (443 if parts.scheme == 'https' else 80)}"
    for entry in no_proxy().lower().replace(",", " ").split():
        suffix = "." + entry.lstrip("*.")
        if entry == "*" or any(f".{name}".endswith(suffix) for name in (host, with_port)):
            return True
        with suppress(ValueError):
            if ipaddress.ip_address(host) in ipaddress.ip_network(entry.strip("[]"), strict=False):
                return True
    return False


def tls_context() -> ssl.SSLContext:
    """Trusts the system's store and the CA variables' files, and holds the client certificate."""
    import truststore

    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    name = ""
    try:
        for name in CA_VARIABLES:
            if path := os.environ.get(name):
                context.load_verify_locations(path)
        if path := os.environ.get(name := CLIENT_CERT):
            key = os.environ.get(CLIENT_KEY) or None
            context.load_cert_chain(path, key, os.environ.get(CLIENT_KEY_PASSPHRASE, ""))
    except OSError as error:
        raise _unloadable(name, error) from None
    return context


def read_named_file(variable: str) -> bytes:
    try:
        return Path(os.environ[variable]).read_bytes()
    except OSError as error:
        raise _unloadable(variable, error) from None


def _unloadable(variable: str, error: OSError) -> UsageError:
    return UsageError(
        f"{variable} names {os.environ[variable]}, which cannot be loaded: {error.strerror}.",
        fix="Point it at a PEM file, or unset it.",
    )


def custom_headers() -> dict[str, str]:
    """The headers in ANTHROPIC_CUSTOM_HEADERS, which go with every request to the Messages API."""
    headers = {}
    for number, line in enumerate(os.environ.get(CUSTOM_HEADERS, "").splitlines(), 1):
        if found := _HEADER.fullmatch(line):
            headers[found[1]] = found[2]
        elif line.strip():
            raise UsageError(
                f"Line {number} of {CUSTOM_HEADERS} is not a header.",
                fix="Write each as `Name: value`, in ASCII, on a line of its own.",
            )
    return headers


def secrets() -> list[str]:
    """Return the values to redact. Harmless headers, such as `X-Team: payments`, are left out."""
    lines = (line.partition(":") for line in os.environ.get(CUSTOM_HEADERS, "").splitlines())
    values = [value.strip() for name, _, value in lines if _SECRET_HEADER.search(name)]
    values += [value.rpartition(" ")[2] for value in values]  # Without "Bearer".
    for proxy in proxies().values():
        with suppress(ValueError):
            password = urlsplit(proxy).password or ""
            values += [password, unquote(password)]
    return list(filter(None, [*values, os.environ.get(CLIENT_KEY_PASSPHRASE)]))


# Where an administrator adds one: on Debian and its kin, and on Fedora and its kin.
_ADDED_ON_LINUX = (
    Path("/usr/local/share/ca-certificates"),
    Path("/etc/pki/ca-trust/source/anchors"),
)
_ADDED_ON_A_MAC = ("security", "find-certificate", "-a", "-p", "/Library/Keychains/System.keychain")
_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----[\w\s+/=]+-----END CERTIFICATE-----")


def named_authorities() -> bytes:
    """Return the certificates in the files that the CA variables name, as PEM."""
    return _certificates(*(read_named_file(name) for name in CA_VARIABLES if os.environ.get(name)))


def private_authorities() -> bytes:
    """Return `named()` plus the certificates that an administrator added to the system's store."""
    return _certificates(named_authorities(), _installed())


@cache
def _installed() -> bytes:
    found = []
    with suppress(OSError, subprocess.TimeoutExpired):
        if sys.platform == "darwin":
            found.append(subprocess.run(_ADDED_ON_A_MAC, capture_output=True, timeout=10).stdout)
        for folder in _ADDED_ON_LINUX:
            found += [path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()]
    return b"\n".join(found)


def _certificates(*files: bytes) -> bytes:
    """Extract the distinct certificates, dropping any private key in the same file."""
    found = dict.fromkeys(_CERTIFICATE.findall(b"\n".join(files)))
    return b"".join(certificate + b"\n" for certificate in found)
