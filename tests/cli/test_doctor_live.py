"""`doctor --live`, and what `doctor` says of the network."""

import pytest

from runner.auth import health as access
from runner.cli.commands import doctor
from runner.hosts.desktop import programs
from runner.hosts.desktop.mac import Mac
from runner.scripted.judge import structured
from runner.scripted.script import Reply
from tests.auth.stand_ins import log_in
from tests.gateway.servers import self_signed, serving
from tests.support import DUMMY_KEY, contents, write


@pytest.fixture(autouse=True)
def without_the_slow_parts(monkeypatch):
    monkeypatch.setattr(doctor, "_OPTIONAL_PARTS", ())


@pytest.fixture
def no_engine(tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/stopped.sock")


def answer(request):
    return structured(request, {"word": "OK"}) if b'"word"' in request.raw else Reply("OK")


def live(done, key="state"):
    findings = (each for each in done.json["findings"] if each["name"].startswith("Live"))
    return {each["name"].removeprefix("Live: "): each[key] for each in findings}


def test_each_route_gets_one_request_that_fits_the_estimate(cli, docker_ready, claude, model, home):
    server = model(answer)
    done = cli("doctor", "--live", "--json")
    routes = ["sealed container", "container", "local", "judge", "tool loop"]
    assert (done.code, live(done)) == (0, dict.fromkeys(routes, "ok")), done.text
    assert [request.body["model"] for request in server.requests] == ["claude-haiku-5-5"] * 5
    assert "5 small requests to haiku" in done.stderr
    assert "up to 126,500 tokens, about $0.02" in done.stderr
    assert max(len(request.raw) for request in server.requests) / 3 < 25_000
    assert contents(home) == {}


@pytest.mark.slow
def test_a_subscription_skips_the_tool_loop(cli, no_engine, claude, model, home, monkeypatch):
    model(answer)
    monkeypatch.delenv("ANTHROPIC_API_KEY")
    log_in(home)
    done = cli("doctor", "--live", "--json")
    assert [route for route, state in live(done).items() if state == "ok"] == ["local", "judge"]
    assert "needs an API key" in live(done, "detail")["tool loop"]


@pytest.mark.slow
def test_an_unknown_authority_is_met_with_its_fix(cli, no_engine, claude, tmp_path, monkeypatch):
    with serving(certificate=self_signed(tmp_path, "localhost")) as api:
        monkeypatch.setenv("ANTHROPIC_BASE_URL", f"https://localhost:{api.server_port}")
        monkeypatch.setenv("ANTHROPIC_API_KEY", DUMMY_KEY)
        done = cli("doctor", "--live", "--json")
    for route in ("local", "judge", "tool loop"):
        assert live(done)[route] == "problem"
        assert "NODE_EXTRA_CA_CERTS" in live(done, "fix")[route]


@pytest.mark.slow
def test_a_rejected_key_is_not_shown(cli, no_engine, claude, model):
    model(Reply(f"{DUMMY_KEY} is not valid", status=401))
    done = cli("doctor", "--live", "--json")
    assert [live(done)[route] for route in ("local", "judge", "tool loop")] == ["problem"] * 3
    assert DUMMY_KEY not in done.text


def test_with_no_credential_nothing_is_tried(cli, no_engine):
    assert live(cli("doctor", "--live", "--json")) == {"Live": "absent"}


def test_the_network_settings_are_named_without_their_secrets(monkeypatch):
    monkeypatch.setenv("ANTHROPIC_BASE_URL", "https://api.test")
    monkeypatch.setenv("HTTPS_PROXY", "http://me:hunter2@proxy.test:3128")
    monkeypatch.setenv("ANTHROPIC_CUSTOM_HEADERS", "X-Key: hunter2")
    assert (
        access.examine()[-1].detail == "Requests use the proxy proxy.test:3128, the header X-Key."
    )


def test_a_proxy_that_only_claude_codes_settings_name_is_pointed_out(home):
    write(home, {".claude/settings.json": {"env": {"HTTPS_PROXY": "http://proxy.test:3128"}}})
    network = access.examine()[-1]
    assert network.state == "warning"
    assert "sets HTTPS_PROXY under `env`" in network.detail


@pytest.mark.parametrize(("flags", "events"), [((), 0), (("--desktop",), 1)])
def test_an_apple_event_is_sent_only_when_asked_for(cli, no_engine, monkeypatch, flags, events):
    scripts = []
    monkeypatch.setattr(programs, "require_macos", lambda: None)
    monkeypatch.setattr(Mac, "_script", lambda _, script, *__: scripts.append(script) or "true")
    cli("doctor", *flags)
    assert sum("System Events" in script for script in scripts) == events
