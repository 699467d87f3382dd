"""The settings that keep a `codex` process to its sandbox, its case and the gateway."""

import json
import shlex

from runner.auth.credential import CredentialKind
from runner.hosts.agents.codex.credentials import KEY_VARIABLE
from runner.hosts.sandboxed.agent import AgentContext, TrialSandbox
from runner.hosts.sandboxed.mcp_servers import mock_servers
from runner.sandbox.base import File

_OFF = ("plugins", "apps", "unbounded_connection_retries", "enable_request_compression")
_RELAY = (
    "import socket,sys; s=socket.socket(); s.connect(('127.0.0.1',int(sys.argv[1])));"
    "s.sendall(sys.stdin.buffer.read().replace(b'\\n',b' ')+b'\\n');"
    "sys.stdout.buffer.write(s.makefile('rb').readline())"
)


def write_config(context: AgentContext, box: TrialSandbox) -> None:
    """In a file, since an MCP server's settings may hold secrets."""
    case, route, options = box.trial.case, box.route, context.options
    is_login = route.credential.kind is CredentialKind.SUBSCRIPTION_LOGIN
    provider = {"name": "evalrun", "base_url": route.url, "wire_api": "responses"}
    servers: dict[str, dict[str, object]] = {
        name: {"url": it.url, "http_headers": it.headers}
        if it.url
        else {"command": it.command, "args": it.args, "env": it.env}
        for name, it in (case.mcp_servers | mock_servers(case, box.sandbox)).items()
    }
    settings = {
        "model": box.trial.model,
        "model_reasoning_effort": options.effort,
        "developer_instructions": case.append_system_prompt,
        # A provider of our own, as the built-in one first tries a WebSocket.
        "model_provider": "evalrun",
        "model_providers.evalrun": provider
        | ({"requires_openai_auth": True} if is_login else {"env_key": KEY_VARIABLE})
        # Past these few retries, the engine backs off for the whole run.
        | {"request_max_retries": 1, "stream_max_retries": 1},
        "chatgpt_base_url": f"{route.url}/account",  # The gateway turns those calls down.
        "cli_auth_credentials_store": "file",
        "check_for_update_on_startup": False,
        "analytics.enabled": False,
        "skills.bundled.enabled": options.builtin_skills,
        # An image may hold a skill in several of the folders that Codex reads.
        "skills.config": [
            {"path": f"{copy}/SKILL.md", "enabled": False}
            for installed in box.staged.skills
            for copy in box.sandbox.skill_paths(installed.folder)[1:]
        ],
        "shell_environment_policy.exclude": [KEY_VARIABLE],
        "features": dict.fromkeys(_OFF, False),
        "mcp_servers": {name: it | {"required": True} for name, it in servers.items()},
    }
    lines = (f"{key} = {_toml(value)}\n" for key, value in settings.items() if value is not None)
    box.sandbox.write(
        box.sandbox.home, [File(".codex/config.toml", "".join(lines).encode(), 0o600)]
    )


def write_hook(box: TrialSandbox, port: int) -> None:
    """Have each tool call put to evalrun, at `port`, before it runs."""
    relay = [box.sandbox.python, "-I", "-S", "-c", _RELAY, str(port)]
    hook = {"type": "command", "command": shlex.join(relay)}
    hooks = {"hooks": {"PreToolUse": [{"hooks": [hook]}]}}
    box.sandbox.write(box.sandbox.home, [File(".codex/hooks.json", json.dumps(hooks).encode())])


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(it)}" for key, it in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
