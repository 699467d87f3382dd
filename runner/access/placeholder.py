"""What stands in for a credential in a sandbox that is not to reach a model."""

from dataclasses import replace

from runner.access.credential import Credential, Kind
from runner.access.credentials import Credentials, Source


def placeholder_credentials(fix: str = "") -> Credentials:
    """`fix` says how to get a real one."""
    placeholder = replace(Credential.token(Kind.API_KEY, "placeholder", ""), label="no credential")
    return Credentials(Source("a placeholder", lambda _: placeholder, fix))
