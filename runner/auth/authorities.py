"""Collects this machine's private CA certificates, so that a sandbox can trust them too."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from runner.auth.network import CA_VARIABLES, read_named_file

# Where an administrator adds one: on Debian and its kin, and on Fedora and its kin.
_ADDED_ON_LINUX = (
    Path("/usr/local/share/ca-certificates"),
    Path("/etc/pki/ca-trust/source/anchors"),
)
_ADDED_ON_A_MAC = ("security", "find-certificate", "-a", "-p", "/Library/Keychains/System.keychain")
_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----[\w\s+/=]+-----END CERTIFICATE-----")


def named() -> bytes:
    """Return the certificates in the files that the CA variables name, as PEM."""
    return _certificates(*(read_named_file(name) for name in CA_VARIABLES if os.environ.get(name)))


def named_and_installed() -> bytes:
    """Return `named()` plus the certificates that an administrator added to the system's store."""
    return _certificates(named(), _installed())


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
