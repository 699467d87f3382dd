import json
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.auth import credentials as module
from runner.auth import subscription
from runner.auth.credential import LOGIN_FILE, NoCredential
from runner.auth.credentials import CredentialKind, find_credentials
from runner.auth.endpoint import base_url, is_loopback
from runner.errors import CredentialError, UsageError
from tests.auth.stand_ins import ACCESS_TOKEN, REFRESH_TOKEN, log_in, login
from tests.support import DUMMY_KEY, write


def current(**options):
    return find_credentials(**options).current()


def failure(**options):
    with pytest.raises(CredentialError) as raised:
        find_credentials(**options)
    return str(raised.value)


def set_env(monkeypatch, **variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)


def test_sources_are_tried_in_order_and_one_is_passed(home, keychain, keyring_file, monkeypatch):
    variables = {
        "ANTHROPIC_API_KEY": CredentialKind.API_KEY,
        "ANTHROPIC_AUTH_TOKEN": CredentialKind.AUTH_TOKEN,
        "CLAUDE_CODE_OAUTH_TOKEN": CredentialKind.OAUTH_TOKEN,
    }
    set_env(monkeypatch, **{name: f"secret-{kind}" for name, kind in variables.items()})
    keyring_file.write_text("saved-key")
    keychain.holds(login("in-keychain"))
    log_in(home, "in-file")

    for name, kind in variables.items():
        found = current()
        assert (found.kind, found.env, found.files) == (kind, {name: f"secret-{kind}"}, {})
        assert name in found.label
        assert found.secret not in repr(found)
        monkeypatch.setenv(name, " ")
    assert current().env == {"ANTHROPIC_API_KEY": "saved-key"}
    assert keychain.calls == []
    keyring_file.unlink()
    assert current().secret == "in-keychain"
    keychain.runs("exit 44")
    assert current().secret == "in-file"


@pytest.mark.parametrize(
    ("name", "value", "allowed"),
    [
        ("ANTHROPIC_API_KEY", DUMMY_KEY, True),
        ("ANTHROPIC_AUTH_TOKEN", "a-proxy-token", True),
        ("ANTHROPIC_AUTH_TOKEN", ACCESS_TOKEN, False),
        ("CLAUDE_CODE_OAUTH_TOKEN", "any-shape", False),
    ],
)
def test_a_subscription_is_never_for_evalruns_own_calls(monkeypatch, name, value, allowed):
    monkeypatch.setenv(name, value)
    assert current().for_own_calls is allowed


def test_a_key_is_trimmed_and_a_mangled_one_is_refused_unquoted(monkeypatch):
    monkeypatch.setenv("ANTHROPIC_API_KEY", f"{DUMMY_KEY}\r\n")
    assert current().secret == DUMMY_KEY
    for mangled in (f"{DUMMY_KEY}\nx-other: 1", f"“{DUMMY_KEY}”"):
        monkeypatch.setenv("ANTHROPIC_API_KEY", mangled)
        assert "ANTHROPIC_API_KEY" in failure()
        assert DUMMY_KEY not in failure()


def test_a_login_is_staged_as_its_access_token_alone_and_home_is_untouched(home):
    log_in(home)
    before = {path: path.stat().st_mtime_ns for path in home.rglob("*")}
    found = current()
    staged = json.loads(found.files[LOGIN_FILE])
    assert list(staged) == ["claudeAiOauth"]
    assert set(staged["claudeAiOauth"]) == {
        "accessToken",
        "expiresAt",
        "scopes",
        "subscriptionType",
    }
    assert (found.env, found.secrets) == ({}, (ACCESS_TOKEN, REFRESH_TOKEN))
    assert (found.sealable, found.for_own_calls) == (True, False)
    assert "sk-ant" not in repr(found)
    assert {path: path.stat().st_mtime_ns for path in home.rglob("*")} == before


def test_the_login_file_follows_the_config_dir(home, tmp_path, monkeypatch):
    log_in(home, "at-home")
    write(tmp_path, {".credentials.json": login("elsewhere")})
    monkeypatch.setenv("CLAUDE_CONFIG_DIR", str(tmp_path))
    assert current().secret == "elsewhere"
    monkeypatch.delenv("CLAUDE_CONFIG_DIR")
    assert current().secret == "at-home"


def test_the_keychain_entry_is_named_as_claude_code_names_it(home, keychain, monkeypatch):
    keychain.holds(login())
    set_env(monkeypatch, USER="me", CLAUDE_CONFIG_DIR="/Users/me/.claude-work")
    current()
    monkeypatch.delenv("CLAUDE_CONFIG_DIR")
    monkeypatch.setenv("USER", "two words")
    current()
    assert set(keychain.calls) == {
        f"{home}|find-generic-password -s Claude Code-credentials-1e91dd84 -a me -w",
        f"{home}|find-generic-password -s Claude Code-credentials -a claude-code-user -w",
    }


def test_the_config_dir_is_normalised_but_not_resolved(monkeypatch):
    def service(path):
        monkeypatch.setenv("CLAUDE_CONFIG_DIR", path)
        return subscription.keychain_service()

    assert service("/caf\u00e9") == service("/cafe\u0301") != service("/caf\u00e9/")


def test_a_keychain_entry_printed_as_hex_is_read(keychain):
    keychain.holds(login() + "\n")
    assert current().secret == ACCESS_TOKEN


@pytest.mark.parametrize(
    ("stored", "reason"),
    [
        ('{"mcpOAuth": {}}', "holds no Claude login"),
        (login("", refreshToken="", expiresAt=0), "logged out"),
        ('{"claudeAiOauth": {"accessToken": "sk-ant-cut', "not valid JSON"),
    ],
    ids=["only MCP tokens", "failed refresh", "cut off"],
)
def test_an_entry_with_no_login_is_explained_and_passed_over(home, keychain, stored, reason):
    keychain.holds(stored)
    assert reason in failure()
    assert "sk-ant" not in failure()
    log_in(home)
    assert current().secret == ACCESS_TOKEN


def test_having_no_credential_names_every_source_and_the_fix(keychain):
    keychain.runs("exit 36")
    message = failure()
    expected = ["ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN", "CLAUDE_CODE_OAUTH_TOKEN", "keyring"]
    expected += ["Claude Code-credentials", "unlock-keychain", ".credentials.json", "evalrun login"]
    assert [text for text in expected if text not in message] == []


def test_a_hung_keyring_and_keychain_are_given_up_on(home, keychain, keyring_file, monkeypatch):
    monkeypatch.setenv("KEYRING_FAULT", "hang")
    keychain.runs("exec sleep 100")
    log_in(home)
    started = time.monotonic()
    found = current()
    assert time.monotonic() - started < 20
    assert found.secret == ACCESS_TOKEN
    assert all(word in found.label for word in ("keyring", "Keychain", "did not answer"))


def test_a_broken_keyring_and_a_pipe_for_a_file_are_survived(home, keyring_file, monkeypatch):
    monkeypatch.setenv("KEYRING_FAULT", "crash")
    (home / ".claude").mkdir()
    os.mkfifo(home / LOGIN_FILE)
    assert "RuntimeError" in failure()


@pytest.mark.parametrize("life_s", [-3600, 10])
def test_an_expired_login_says_how_to_renew_it(home, life_s):
    log_in(home, life_s=life_s)
    assert all(text in failure() for text in ("expired", "Open `claude` once", "evalrun login"))


def test_a_live_file_beats_an_expired_keychain_entry(home, keychain):
    keychain.holds(login("old", life_s=-1))
    log_in(home, expiresAt=int(time.time()) + 3600)
    assert current().secret == ACCESS_TOKEN


def test_a_login_that_expires_in_a_run_stops_it_until_renewed(home, monkeypatch):
    log_in(home)
    credentials = find_credentials()
    monkeypatch.setattr(module, "_LEAST_LIFE", timedelta(hours=2))
    with pytest.raises(CredentialError, match="expired"):
        credentials.current()
    assert "expired" in str(credentials.rejected())
    log_in(home, "renewed", life_s=8 * 3600)
    assert credentials.current().secret == "renewed"


def test_a_changed_file_is_read_again_and_a_half_written_one_is_not_believed(home):
    log_in(home, "first")
    credentials = find_credentials()
    assert credentials.current().secret == "first"
    write(home, {LOGIN_FILE: '{"claudeAi'})
    assert credentials.current().secret == "first"
    log_in(home, "second")
    assert credentials.current().secret == "second"


def test_the_keychain_is_not_asked_for_every_trial_but_is_after_a_401(keychain):
    keychain.holds(login("first"))
    credentials = find_credentials()
    with ThreadPoolExecutor(8) as pool:
        (used,) = {
            c.secret: c for c in pool.map(lambda _: credentials.current(), range(200))
        }.values()
    assert len(keychain.calls) <= 2
    assert not credentials.renewed_since(used)
    keychain.holds(login("second"))
    assert credentials.renewed_since(used)
    assert credentials.current().secret == "second"


def test_a_rejection_gives_the_fix_for_its_source(home, keyring_file, monkeypatch):
    log_in(home)
    assert "Open `claude`" in find_credentials().rejected().fix
    keyring_file.write_text(DUMMY_KEY)
    assert "evalrun login --remove" in find_credentials().rejected().fix
    monkeypatch.setenv("ANTHROPIC_API_KEY", DUMMY_KEY)
    assert "Set ANTHROPIC_API_KEY" in find_credentials().rejected().fix
    assert "--network full" not in find_credentials().rejected().fix
    assert "--network full" in find_credentials().rejected(sealed=True).fix


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=4,
)
FIELDS = st.dictionaries(st.sampled_from(["accessToken", "expiresAt", "refreshToken"]), JSON)


@given(st.binary() | FIELDS.map(lambda f: login(**f).encode()))
def test_no_stored_login_crashes_the_reader_or_stages_a_refresh_token(stored):
    with suppress(NoCredential):
        staged = json.loads(subscription.parse_login(stored, "").files[LOGIN_FILE])
        assert "refreshToken" not in staged["claudeAiOauth"]


def test_bedrock_settings_pass_only_on_request(monkeypatch):
    settings = {
        "CLAUDE_CODE_USE_BEDROCK": "1",
        "AWS_REGION": "eu-west-1",
        "AWS_ACCESS_KEY_ID": "dummy-id",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
    }
    set_env(monkeypatch, **settings, AWS_PROFILE="work")
    assert "--cloud" in failure()
    monkeypatch.setenv("ANTHROPIC_API_KEY", DUMMY_KEY)
    assert current().env == {"ANTHROPIC_API_KEY": DUMMY_KEY}
    found = current(cloud=True)
    assert (found.env, found.sealable, found.for_own_calls) == (settings, False, False)
    assert "dummy-secret" in found.secrets
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert "export-credentials" in failure(cloud=True)


def test_vertex_gets_its_key_file_where_google_looks_for_it(tmp_path, monkeypatch):
    settings = {"CLAUDE_CODE_USE_VERTEX": "true", "CLOUD_ML_REGION": "global"}
    set_env(monkeypatch, **settings, GOOGLE_APPLICATION_CREDENTIALS=str(tmp_path / "key.json"))
    assert "key.json" in failure(cloud=True)
    write(tmp_path, {"key.json": {"private_key": "dummy-private-key"}})
    found = current(cloud=True)
    assert (found.env, found.secrets) == (settings, ("dummy-private-key",))
    assert list(found.files) == [".config/gcloud/application_default_credentials.json"]


def test_cloud_with_no_provider_is_a_usage_error():
    with pytest.raises(UsageError, match="CLAUDE_CODE_USE_BEDROCK"):
        find_credentials(cloud=True)


@pytest.mark.parametrize(
    ("value", "expected"), [("", None), (" https://a.test/api/ ", "https://a.test/api")]
)
def test_the_base_url_is_tidied(monkeypatch, value, expected):
    monkeypatch.setenv("ANTHROPIC_BASE_URL", value)
    assert base_url() == expected


@pytest.mark.parametrize(
    "value",
    [
        *("a.test:80", "ftp://a.test", "http://", "http://a.test:x", "http://[::1", "http://a..b"),
        *("http://u:hunter2@a.test", "http://a.test?key=hunter2", "http://a.test/\nx", "http://."),
    ],
)
def test_a_bad_base_url_is_refused_unquoted(monkeypatch, value):
    monkeypatch.setenv("ANTHROPIC_BASE_URL", value)
    with pytest.raises(UsageError, match="ANTHROPIC_BASE_URL") as raised:
        base_url()
    assert "hunter2" not in str(raised.value)


def test_loopback_is_known_in_all_its_spellings():
    ours = ["localhost", "LOCALHOST.", "a.localhost", "127.0.0.2", "[::1]", "[::ffff:127.0.0.1]"]
    others = ["localhost.a.test", "127.0.0.1.a.test", "192.0.2.1"]
    assert [host for host in ours + others if is_loopback(f"http://{host}:1/v1")] == ours
