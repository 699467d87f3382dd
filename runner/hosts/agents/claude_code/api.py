"""How Claude Code reaches the Messages API: the gateway's profile, and its own variables."""

import os

from runner.auth import network
from runner.auth.credential import SUBSCRIPTION_PREFIX, Credential
from runner.auth.endpoint import DEFAULT_BASE_URL, base_url
from runner.gateway.profile import ApiProfile
from runner.hosts.sandboxed.routes import ModelRoute
from runner.sandbox.base import File, Sandbox


def messages_api(credential: Credential) -> ApiProfile:
    is_subscription = credential.secret.startswith(SUBSCRIPTION_PREFIX)
    return ApiProfile(
        name="the Messages API",
        url=base_url() or DEFAULT_BASE_URL,
        url_variable="ANTHROPIC_BASE_URL",
        routes=("/v1/messages", "/v1/messages/count_tokens"),
        secret_headers={"x-api-key": "", "authorization": "Bearer "},
        placeholder_prefix=f"{SUBSCRIPTION_PREFIX}01" if is_subscription else "sk-ant-api03",
        extra_headers=network.custom_headers(),
        list_headers=("anthropic-beta",),
    )


def sealed_env(*, allows_hosts: bool) -> dict[str, str]:
    """The variables with which a sealed Claude Code acts as an unsealed one would."""
    # Behind any base URL but Anthropic's own, some versions switch tool search off.
    # _CLAUDE_CODE_ASSUME_FIRST_PARTY_BASE_URL is no help: with it, Claude Code also calls routes
    # that a sealed trial cannot reach, and waits some 18 seconds for them.
    env = {"ENABLE_TOOL_SEARCH": "true"} if base_url() in (None, DEFAULT_BASE_URL) else {}
    # With no host allowed it makes no TLS connection, and reading the system's store is slow.
    return env if allows_hosts else env | {"CLAUDE_CODE_CERT_STORE": "bundled"}


class ApiSettings:
    """The user's API settings, read once a run. Raises UsageError for one that cannot be used."""

    def __init__(self, *, allows_hosts: bool = False) -> None:
        self._sealed_env = sealed_env(allows_hosts=allows_hosts)
        self._has_own_url = base_url() is not None
        self._headers = network.custom_headers()
        names = (network.CLIENT_CERT, network.CLIENT_KEY)
        self._identity = {n: network.read_named_file(n) for n in names if os.environ.get(n)}

    def env(self, route: ModelRoute, sandbox: Sandbox) -> dict[str, str]:
        """Return the variables that put Claude Code on `route`, and write the files they name."""
        url = {"ANTHROPIC_BASE_URL": route.url} if route.sealed or self._has_own_url else {}
        return route.env | url | (self._sealed_env if route.sealed else self._direct_env(sandbox))

    def _direct_env(self, sandbox: Sandbox) -> dict[str, str]:
        files = [File(name, content, 0o600) for name, content in self._identity.items()]
        sandbox.write(sandbox.private, files)
        env = {name: f"{sandbox.private}/{name}" for name in self._identity}
        if self._identity and (passphrase := os.environ.get(network.CLIENT_KEY_PASSPHRASE)):
            env[network.CLIENT_KEY_PASSPHRASE] = passphrase
        if self._headers:
            env[network.CUSTOM_HEADERS] = "\n".join(map(": ".join, self._headers.items()))
        return env
