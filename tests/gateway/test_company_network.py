"""An API behind a proxy and a private CA, which wants a client certificate and custom headers."""

import ssl
from contextlib import ExitStack

import pytest

from runner.auth import network
from runner.scripted.judge import with_judge
from runner.scripted.script import call, steps
from runner.scripted.server import ScriptedModel
from tests.auth.stand_ins import log_in
from tests.gateway.servers import self_signed
from tests.hosts.tool_loop.harness import QUICK
from tests.support import DUMMY_KEY, contents, write

GATEWAY_KEY = "gw-dummy-Hq83kLm2Zp"
PASSWORD = "proxy-dummy-7Tn4Vb"
JUDGED = {"checks": [{"judge": "It says done."}]}


@pytest.fixture
def company(serve, tmp_path, monkeypatch):
    """`company(*replies)` starts the API and its proxy, which alone knows the name api.test."""
    certificate = self_signed(tmp_path, "api.test")
    employee = self_signed(tmp_path, "employee", purpose="clientAuth")
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=employee)
    tls.load_cert_chain(certificate)
    tls.verify_mode = ssl.CERT_REQUIRED

    def start(*replies):
        api = ScriptedModel(with_judge(steps(*replies)))
        api.socket = tls.wrap_socket(api.socket, server_side=True)
        stack.enter_context(api)
        proxy = serve(lambda handler: handler.tunnel_to(api.server_address[1]))
        settings = {
            "ANTHROPIC_API_KEY": DUMMY_KEY,
            "ANTHROPIC_BASE_URL": "https://api.test",
            "ANTHROPIC_CUSTOM_HEADERS": f"X-Team: docs\nX-Gateway-Key: {GATEWAY_KEY}",
            "HTTPS_PROXY": proxy.url.replace("//", f"//me:{PASSWORD}@"),
            "NODE_EXTRA_CA_CERTS": certificate.name,  # From this folder, and not a trial's.
            "CLAUDE_CODE_CLIENT_CERT": employee,
            "CLAUDE_CODE_CLIENT_KEY": employee,
        }
        for name, value in settings.items():
            monkeypatch.setenv(name, str(value))
        return api

    with ExitStack() as stack:
        yield start


def assert_all_came_through(api, run, requests):
    assert run.code == 0, run.stderr
    sent = [(each.headers["x-team"], each.headers["x-gateway-key"]) for each in api.requests]
    assert sent == [("docs", GATEWAY_KEY)] * requests
    stored = b"".join(contents(run.json["run_dir"]).values()).decode()
    assert GATEWAY_KEY not in stored + run.text
    assert PASSWORD not in stored + run.text


def test_an_unsealed_trial_and_the_judge_on_a_key(mode, company, run_suite):
    api = company(call("Bash", command="env"), "done")
    assert_all_came_through(api, run_suite(mode, JUDGED), requests=3)


def test_a_sealed_trial_which_never_holds_the_headers(company, run_suite, docker_ready):
    api = company(call("Bash", command="env"), "done")
    assert_all_came_through(api, run_suite("docker", {}, "--network", "none"), requests=2)
    assert GATEWAY_KEY.encode() not in api.requests[1].raw


@pytest.mark.slow
def test_the_judge_on_a_subscription(company, run_suite, home, monkeypatch):
    api = company("done")
    monkeypatch.delenv("ANTHROPIC_API_KEY")
    log_in(home)
    assert_all_came_through(api, run_suite("local", JUDGED), requests=2)


def test_the_tool_loop(company, evalrun, tmp_path):
    api = company("done")
    write(tmp_path, {"evals.json": [{"prompt": "Go.", "checks": [{"contains": "done"}]}]})
    run = evalrun("mcp", "--suite", "evals.json", "--server", QUICK, "--json")
    assert_all_came_through(api, run, requests=1)


@pytest.mark.slow
def test_what_the_agent_runs_in_a_container_trusts_the_ca_too(company, run_suite, docker_ready):
    identity = '--cert "$CLAUDE_CODE_CLIENT_CERT" https://api.test -d x'
    look = f'curl -sS {identity}; grep -c "BEGIN CERT" "$SSL_CERT_FILE"'
    api = company(call("Bash", command=look), "done")
    run_suite("docker", {})
    answer, _, trusted = api.requests[1].tool_results[0].rpartition("}")
    assert "no such route" in answer
    assert int(trusted) > 100


def test_an_authority_in_the_systems_store_is_found_without_its_key(tmp_path, monkeypatch):
    certificate, _, key = self_signed(tmp_path, "root").read_text().partition("-----BEGIN PRIVATE")
    (tmp_path / "key.pem").unlink()
    monkeypatch.setattr(network, "_ADDED_ON_LINUX", (tmp_path,))
    monkeypatch.setattr(network, "_installed", network._installed.__wrapped__)
    assert key
    assert certificate in network.private_authorities().decode()
    assert b"PRIVATE" not in network.private_authorities()


@pytest.mark.parametrize(
    ("exempt", "url", "proxied"),
    [
        ("", "http://api.test", True),
        ("", "http://localhost:11434/v1", False),
        (".test", "https://api.test", False),
        ("pi.test", "https://api.test", True),
        ("api.test:443", "https://api.test", False),
        ("api.test:8443", "https://api.test", True),
        ("x, 192.0.2.0/24", "https://192.0.2.7", False),
        ("*", "https://api.test", False),
    ],
)
def test_no_proxy(monkeypatch, exempt, url, proxied):
    monkeypatch.setenv("https_proxy", "proxy.test:3128")
    monkeypatch.setenv("NO_PROXY", exempt)
    assert network.proxy_for(url) == ("http://proxy.test:3128" if proxied else None)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ANTHROPIC_CUSTOM_HEADERS", f"X-Team: docs\n{GATEWAY_KEY}"),
        ("NODE_EXTRA_CA_CERTS", "gone.pem"),
        ("CLAUDE_CODE_CLIENT_CERT", "gone.pem"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_is_spent(model, run_suite, name, value):
    server = model("done")
    run = run_suite("local", {}, env={name: value})
    assert (run.code, server.requests) == (2, [])
    assert name in run.stderr
    assert GATEWAY_KEY not in run.stderr
