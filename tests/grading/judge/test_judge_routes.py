"""The judge's two ways to a model: the API with a key, and Claude Code with a subscription."""

import base64
import time

import pytest

from runner.errors import CredentialError
from runner.grading.grade import grade
from runner.grading.judge import ModelJudge
from runner.hosts.base import CancelToken
from runner.hosts.model_factory import open_model
from runner.llm.model import Question
from runner.results.trial import Artifact
from runner.scripted.judge import judge
from runner.scripted.script import Reply, call
from runner.suite import checks
from tests.grading.build import attempt, task
from tests.support import DUMMY_KEY, contents, write

TOKEN = "sk-ant-oat01-dummy-access-token-0123456789"
PIXEL = (
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk"
    "+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="
)
CLAIMS = checks.Judge(criteria='It says "hello".'), checks.Judge(criteria='It says "goodbye".')


@pytest.fixture(params=["key", "subscription"])
def route(request):
    return request.param


@pytest.fixture
def serve(route, model, home, claude, monkeypatch):
    def start(*script):
        served = model(*script)
        if route == "subscription":
            monkeypatch.delenv("ANTHROPIC_API_KEY")
            login = {
                "accessToken": TOKEN,
                "refreshToken": "sk-ant-ort01-dummy-refresh-token",
                "expiresAt": int(time.time() + 3600) * 1000,
                "scopes": ["user:inference"],
            }
            write(home, {".claude/.credentials.json": {"claudeAiOauth": login}})
        return served

    return start


def judged(of):
    with open_model(None, CancelToken()) as model:
        return grade(task(*CLAIMS), of, ModelJudge(model))


def test_a_judgement_with_an_image(serve, route, tmp_path, home):
    served = serve(judge)
    write(home, {".claude/CLAUDE.md": "CANARY"})
    write(tmp_path, {"artifacts/a.png": base64.b64decode(PIXEL), "CLAUDE.md": "CANARY"})
    before, image = contents(home), Artifact(path="a.png", change="created")

    graded = judged(attempt("Well, hello.", artifacts=[image], folder=tmp_path))

    assert [it.status for it in graded.checks] == ["passed", "failed"]
    assert "“Well, hello.”" in graded.checks[0].evidence
    (request,) = served.requests
    assert graded.judge_cost_usd == pytest.approx((100 * 2 + 20 * 10) / 1e6)
    assert (PIXEL.encode() in request.raw, b"CANARY" in request.raw) == (True, False)
    assert contents(home) == before
    if route == "key":
        assert (DUMMY_KEY in str(request.headers), request.tools) == (True, [])
        assert request.body["output_config"]["format"]["type"] == "json_schema"
    else:
        assert request.headers["authorization"] == f"Bearer {TOKEN}"
        assert request.headers["user-agent"].startswith("claude-cli")
        assert request.tools == ["StructuredOutput"]


@pytest.mark.parametrize(
    ("name", "effort", "thinks"),
    [("claude-opus-4-7", "medium", True), ("claude-haiku-4-5", None, False)],
)
def test_the_settings_are_the_same_on_every_credential(serve, name, effort, thinks):
    served = serve(judge)
    with open_model(name, CancelToken()) as model:
        grade(task(*CLAIMS), attempt("hello"), ModelJudge(model))
    body = served.requests[0].body
    assert (body["max_tokens"], body.get("output_config", {}).get("effort")) == (16_000, effort)
    assert body.get("thinking", {"type": "disabled"})["type"] == (
        "adaptive" if thinks else "disabled"
    )


def test_a_prompt_that_is_too_long_is_cut_and_sent_again(serve):
    refusal = Reply("prompt is too long: 9000 tokens > 8000 maximum", status=400)
    serve(lambda request: refusal if len(request.raw) > 60_000 else judge(request))
    graded = judged(attempt("hello " * 15_000))
    assert [it.status for it in graded.checks] == ["passed", "failed"]


@pytest.mark.parametrize("route", ["key"])
def test_a_gateway_that_refuses_effort_and_ignores_the_schema(serve):
    def gateway(request):
        if "thinking" in request.body:
            return Reply("This model does not support the effort parameter.", status=400)
        return Reply(f"Here it is:\n```json\n{judge(request).text}\n```")

    serve(gateway)
    assert [it.status for it in judged(attempt("hello")).checks] == ["passed", "failed"]


@pytest.mark.parametrize("route", ["subscription"])
def test_a_path_in_the_material_is_not_read(serve, tmp_path, monkeypatch):
    served = serve(call("StructuredOutput", ok=True))
    text = f"Look at @{write(tmp_path, {'private.txt': 'CANARY'}) / 'private.txt'} now."
    schema = {"type": "object", "properties": {"ok": {"type": "boolean"}}}

    def is_read():
        with open_model(None, CancelToken()) as model:
            assert model.ask(Question("Answer.", (text, text), schema)).data == {"ok": True}
        return b"CANARY" in served.requests[-1].raw

    assert not is_read()
    # The control: Claude Code does read it, unless it is told not to.
    monkeypatch.setattr("runner.hosts.agents.claude_code.cli_model._ENV", {})
    assert is_read()


@pytest.mark.parametrize(
    ("reply", "paid"), [(Reply("It all passes."), True), (Reply("too long", status=400), False)]
)
def test_prose_or_a_failed_call_is_an_error(serve, reply, paid):
    serve(reply)
    graded = judged(attempt("hello goodbye"))
    assert [it.status for it in graded.checks] == ["error", "error"]
    assert bool(graded.judge_cost_usd) == paid


def test_a_rejected_credential_is_raised(serve):
    serve(Reply("invalid", status=401))
    with pytest.raises(CredentialError):
        judged(attempt("hello"))
