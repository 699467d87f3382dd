"""The real Claude Code offers the model the same, sealed or not."""

import json
from pathlib import Path

import pytest

from runner.hosts.agents.claude_code.api import sealed_env
from tests.auth.stand_ins import ACCESS_TOKEN, log_in
from tests.gateway.servers import self_signed
from tests.support import DUMMY_KEY, skill_md, write

IDS = ("x-claude-code-session-id", "x-client-request-id", "content-length")


@pytest.mark.parametrize("secret", [DUMMY_KEY, ACCESS_TOKEN], ids=["API key", "login"])
def test_a_sealed_request_equals_an_unsealed_one(
    docker_ready, evalrun, model, home, tmp_path, monkeypatch, secret
):
    api = model("Hello.")
    if secret == ACCESS_TOKEN:
        monkeypatch.delenv("ANTHROPIC_API_KEY")
        log_in(home)
    suite = {"cases": [{"id": "hello", "prompt": "Hi", "checks": [{"contains": "Hello"}]}]}
    write(tmp_path, {"notes/SKILL.md": skill_md(), "suite.json": suite})
    for network in ("full", "none"):
        options = ["--suite", "suite.json", "--skill", "notes", "--runs", 1, "--network", network]
        done = evalrun("docker", *options)
        assert done.code == 0, done.text

    def comparable(request):
        headers = {
            k: v for k, v in request.headers.items() if k not in (*IDS, "host", "connection")
        }
        return request.path, headers, request.body | {"metadata": None}

    unsealed, sealed = api.requests
    assert comparable(sealed) == comparable(unsealed)
    assert any(secret in value for value in sealed.headers.values())


def test_with_no_base_url_the_model_is_offered_the_same_and_only_the_gateway_is_called(
    docker_client, image, tmp_path, monkeypatch
):
    monkeypatch.setenv("ANTHROPIC_API_KEY", DUMMY_KEY)
    assert sealed_env(allows_hosts=True) == {}
    monkeypatch.delenv("ANTHROPIC_BASE_URL")
    direct = {"ANTHROPIC_API_KEY": DUMMY_KEY}
    relayed = direct | {"ANTHROPIC_BASE_URL": "http://127.0.0.1:8080"}
    job = {
        "certificate": self_signed(tmp_path, "api.anthropic.com").read_text(),
        "variants": [direct, relayed | sealed_env(allows_hosts=False)],
    }
    probe = Path(__file__).with_name("first_party_probe.py").read_text()
    container = docker_client.containers.create(
        image.id,
        ["python3", "-c", probe, json.dumps(job)],
        network_mode="none",
        extra_hosts={"api.anthropic.com": "127.0.0.1"},
        sysctls={"net.ipv4.ip_unprivileged_port_start": "0"},
    )
    try:
        container.start()
        assert container.wait(timeout=120)["StatusCode"] == 0, container.logs()
        unsealed, sealed = json.loads(container.logs())
    finally:
        container.remove(force=True)

    def offered(body):
        # The first system block is for billing, and where the rest is split is for caching.
        system = "\n\n".join(block["text"] for block in body["system"][1:])
        return body | {"system": system, "metadata": None, "diagnostics": None}

    assert offered(sealed["body"]) == offered(unsealed["body"])
    assert (unsealed["hosts"], sealed["hosts"]) == (["api.anthropic.com"], ["127.0.0.1:8080"])
