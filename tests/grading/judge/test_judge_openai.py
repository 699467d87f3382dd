"""The judge on an OpenAI-compatible API."""

import json

import pytest

from runner.auth.redaction import Redactor
from runner.engine.judge_factory import open_judge
from runner.engine.planning.request import RunRequest
from runner.errors import CredentialError, UsageError
from runner.grading.grade import grade
from runner.hosts.base import CancelToken
from runner.hosts.model_factory import ModelAccess
from runner.llm import openai_model
from runner.results.trial import Artifact
from runner.scripted.judge import judge, with_judge
from runner.scripted.script import Reply, call, steps
from runner.suite import checks
from tests.documents.samples import picture
from tests.grading.build import attempt, task
from tests.support import DUMMY_KEY, write

KEY = "sk-dummy-openai-key-0123456789"
TRIAL = task(checks.Judge(criteria='It says "hello".'))


@pytest.fixture
def serve(model, monkeypatch):
    def start(script):
        served = model(script)
        monkeypatch.setenv("OPENAI_BASE_URL", f"{served.url}/v1")
        monkeypatch.setenv("OPENAI_API_KEY", KEY)
        monkeypatch.setattr(openai_model, "FIRST_WAIT_S", 0)
        return served

    return start


def judged(of, name="llama"):
    request = RunRequest(suite="s", judge_provider="openai", judge_model=name)
    with open_judge(
        request, ModelAccess(), [TRIAL.case], CancelToken(), print, Redactor()
    ) as opened:
        return grade(TRIAL, of, opened)


def test_a_run_is_judged_there_with_that_key_alone(serve, run_suite):
    served = serve(
        with_judge(steps(call("Bash", command="printenv ANTHROPIC_API_KEY >k.txt"), "hello"))
    )
    flags = ("--judge-provider", "openai", "--judge-model", "gpt-5.6")
    claims = [{"judge": 'It says "hello".'}, {"judge": 'It is "redacted".', "path": "k.txt"}]
    ran = run_suite("local", {"checks": claims}, *flags)
    asked = served.requests[-1]
    assert (ran.code, ran.json["setup"]["details"]["judge_model"]) == (0, "gpt-5.6")
    assert (asked.path, asked.headers["authorization"]) == ("/v1/chat/completions", f"Bearer {KEY}")
    assert DUMMY_KEY not in f"{asked.headers}{asked.raw}"
    assert json.loads(asked.raw)["response_format"]["json_schema"]["strict"]


def test_an_image_is_sent(serve, tmp_path):
    served = serve(judge)
    write(tmp_path, {"artifacts/a.png": picture()})
    of = attempt("hello", artifacts=[Artifact(path="a.png", change="created")], folder=tmp_path)
    assert judged(of).status == "passed"
    assert b"data:image/png;base64," in served.requests[0].raw


def test_a_server_without_structured_output(serve):
    def plain(request):
        if b"response_format" in request.raw:
            return Reply("This response_format type is unavailable.", status=400)
        return Reply(f"<think>{{hm}}</think>\n```json\n{judge(request).text}\n```")

    serve(plain)
    assert judged(attempt("hello")).status == "passed"


@pytest.mark.parametrize(("status", "requests"), [(503, 4), (404, 1)])
def test_only_a_transient_fault_is_retried(serve, status, requests):
    served = serve(steps(Reply("no", status=status)))
    assert (judged(attempt("hello")).status, len(served.requests)) == ("error", requests)


def test_no_verdict_is_taken_from_a_server_that_dropped_text(serve, monkeypatch):
    # The scripted model always says that it read 100 tokens.
    monkeypatch.setattr(openai_model, "_SMALLEST_WINDOW", 100)
    serve(judge)
    (verdict,) = judged(attempt("hello " * 5000)).checks
    assert (verdict.status, "read only 100 tokens" in verdict.evidence) == ("error", True)


def test_what_is_missing_refuses_the_run(monkeypatch):
    monkeypatch.delenv("OPENAI_BASE_URL")
    with pytest.raises(UsageError, match="--judge-model"):
        judged(attempt(), name=None)
    with pytest.raises(CredentialError, match="OPENAI_API_KEY"):
        judged(attempt())
