"""What stands in for a credential in a sandbox that is not to reach a model."""

from dataclasses import replace

from runner.auth.credential import Credential, CredentialKind
from runner.auth.credentials import Credentials, CredentialSource


def placeholder_credentials(fix: str = "") -> Credentials:
    """`fix` says how to get a real one."""
    placeholder = replace(
        Credential.token(CredentialKind.API_KEY, "placeholder", ""), label="no credential"
    )
    return Credentials(CredentialSource("a placeholder", lambda _: placeholder, fix))
