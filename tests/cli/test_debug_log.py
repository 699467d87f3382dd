import logging
from pathlib import Path

import pytest

from runner.scripted.script import Reply
from runner.store.debug_log import run_log
from tests.auth.stand_ins import log_in

TOKEN = "dummy-token-of-no-known-shape-Xq83"


def test_a_run_keeps_its_log_and_verbose_prints_it(model, run_suite, evalrun, home, monkeypatch):
    model(Reply(f"{TOKEN} may not do that", status=400))
    monkeypatch.delenv("ANTHROPIC_API_KEY")
    log_in(home, TOKEN)
    run = run_suite("local", {"prompt": "A private prompt."})
    log = Path(run.json["run_dir"], "debug.log")
    first = log.read_text()
    for said in ("Python 3.", "ANTHROPIC_BASE_URL", "with_skill-1 api_error", "may not do that"):
        assert said in first
    assert "No credential in ANTHROPIC_API_KEY" in first
    assert "runner.engine" not in run.stderr

    model("done")
    resumed = evalrun("resume", "latest", "--errors", "--json", "--verbose")
    assert resumed.json["exit_code"] == 0
    assert "with_skill-1 passed" in resumed.stderr
    assert log.read_text().startswith(first)
    assert "with_skill-1 passed" in log.read_text()
    for private in (TOKEN, "A private prompt"):
        assert private not in log.read_text()


def test_a_crash_is_logged_without_the_secrets_that_it_quotes(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("MY_SERVICE_TOKEN", TOKEN)
    monkeypatch.setenv("ANTHROPIC_CUSTOM_HEADERS", "X-Api-Key: dummy-header-value")
    secrets = [TOKEN, "dummy-header-value", "sk-proj-0123456789abcdefgh", "hunter2", "opaque"]
    text = "{} {} {} http://me:{}@proxy.test Bearer {}\x1b[2J".format(*secrets)
    with pytest.raises(ValueError), run_log() as log:
        logging.getLogger("runner.early").debug("Before there is a folder.")
        log.write_to(tmp_path)
        raise ValueError(text)
    kept = (tmp_path / "debug.log").read_text()
    assert "Before there is a folder." in kept
    assert "Traceback" in kept
    assert [each for each in (*secrets, "\x1b") if each in kept] == []
    assert caplog.records == []  # The calling program's own handlers are left alone.
