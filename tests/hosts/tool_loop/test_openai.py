import json

import pytest

from runner.errors import CredentialError, UsageError
from runner.scripted.script import Reply, call
from tests.hosts.tool_loop.chat_server import says
from tests.hosts.tool_loop.harness import cases, on_bench, run_suite, together
from tests.support import contents


def run_local():
    return run_suite(on_bench(provider="openai"), cases("go"), models=("qwen3",))["go"]


def test_a_local_model_needs_no_key_and_gets_images_after_the_results(chat):
    calls = ("look", "{}"), ("echo", '{"text": "hi"}')
    server = chat(says(None, *calls, reasoning_content="Hm."), says("done"))
    trial = run_local()

    assert trial.outcome == ("passed", None)
    assert server.seen == [("/v1/chat/completions", None)] * 2
    body = server.bodies[-1]
    roles = [message["role"] for message in body["messages"]]
    assert roles == ["system", "user", "assistant", "tool", "tool", "user"]
    assert body["messages"][2]["reasoning_content"] == "Hm."
    assert body["messages"][4] == {"role": "tool", "tool_call_id": "call_1", "content": "hi"}
    assert body["messages"][5]["content"][1]["image_url"]["url"].startswith(
        "data:image/png;base64,"
    )
    assert body["tools"][0]["function"]["name"] == "echo"
    usage = trial.result.usage
    assert (usage.input_tokens, usage.cache_read_tokens, trial.result.cost_usd) == (60, 40, None)


def test_untidy_calls_are_put_up_with(chat):
    sent = ('{"text": ', "[1]", "", {"text": "an object"})
    chat(*(says("", ("echo", arguments)) for arguments in sent), says("done"))
    trial = run_local()
    assert [failed for _, failed in trial.results] == [True, True, False, False]
    assert trial.results[-1][0] == "an object"
    assert len({event["toolCallId"] for event in trial.events("tool_call")}) == 4


@pytest.mark.parametrize(
    "refusal",
    [
        (400, {"object": "error", "message": "opt-125m is not a multimodal model"}),
        (500, {"error": {"message": 'Unsupported content part type: "image_url"'}}),
    ],
)
def test_a_refused_image_is_left_out(chat, refusal):
    server = chat(says(None, ("look", "")), refusal, says("done"))
    assert run_local().outcome == ("passed", None)
    assert ["image_url" in str(body) for body in server.bodies] == [False, True, False]


def test_the_output_limit_goes_by_the_name_that_the_server_wants(chat):
    message = "'max_tokens' is not supported with this model. Use 'max_completion_tokens' instead."
    server = chat((400, {"error": {"message": message}}), says("done"))
    assert run_local().outcome == ("passed", None)
    assert [body.get("max_completion_tokens") for body in server.bodies] == [None, 16_000]


def cut_off(answer):
    answer[1]["choices"][0]["finish_reason"] = "length"
    return answer


def test_a_call_that_was_cut_off_is_not_carried_out(chat):
    chat(cut_off(says(None, ("echo", "{}"), ("hang", "{}"))), says("done"))
    assert [failed for _, failed in run_local().results] == [False, True]


@pytest.mark.parametrize(
    ("answer", "kind", "words"),
    [
        ((401, {"error": {"message": "Incorrect key"}}), "auth_failed", "OPENAI_API_KEY"),
        ((404, {"error": "model not found"}), "api_error", "model not found"),
        ((429, {"error": {"message": "No", "code": "insufficient_quota"}}), "usage_limit", "429"),
        ((400, [{"error": {"message": "In a list"}}]), "api_error", "400: In a list."),
        ((200, "<html>"), "api_error", "not a chat completion"),
        (cut_off(says("done, and then")), "output_flood", "--max-tokens"),
    ],
)
def test_faults_are_errors_that_say_what_to_do(chat, monkeypatch, answer, kind, words):
    monkeypatch.setenv("OPENAI_API_KEY", key := "sk-dummy-openai-key-0123456789")
    server = chat(answer)
    trial = run_local()
    assert trial.outcome == ("error", kind)
    assert words in trial.result.error
    assert server.seen == [("/v1/chat/completions", f"Bearer {key}")]
    assert key.encode() not in b"".join(contents(trial.folder).values())


def test_what_is_missing_is_named_before_anything_runs(monkeypatch):
    with pytest.raises(UsageError, match="--model NAME"):
        run_suite(on_bench(provider="openai"), cases("go"))
    monkeypatch.delenv("OPENAI_BASE_URL")
    with pytest.raises(CredentialError, match="OPENAI_API_KEY"):
        run_local()
    with pytest.raises(UsageError, match="case go is for the provider google"):
        run_suite(on_bench(), cases("go", provider="google", model="gemini"))
    monkeypatch.setenv("OPENAI_BASE_URL", "localhost:11434")
    with pytest.raises(UsageError, match="OPENAI_BASE_URL is not"):
        run_local()


def converse(model, name, provider="openai", **case):
    """Two turns of calls and a follow-up, with a model that rejects what the real one does."""
    server = model(together(call("look"), call("echo", text="hi")), call("echo"), "first", "done")
    suite = cases("go", followups=["More."], **case)
    trial = run_suite(on_bench(provider=provider), suite, models=(name,))["go"]
    assert trial.outcome == ("passed", None), trial.result.error
    return server.requests, trial


def test_a_model_that_needs_the_responses_api_is_moved_to_it(model):
    requests, trial = converse(model, "gpt-5.6")
    assert [r.path for r in requests] == ["/v1/chat/completions"] * 2 + ["/v1/responses"] * 4
    assert trial.metadata["agent_config"]["api"] == "responses"
    assert trial.result.usage.input_tokens == 400
    sent = json.loads(requests[-1].raw)
    assert [item.get("type", "user") for item in sent["input"]] == [
        *("user", "reasoning", "function_call", "function_call"),
        *("function_call_output", "function_call_output", "user"),
        *("reasoning", "function_call", "function_call_output", "reasoning", "message", "user"),
    ]
    assert sent["input"][6]["content"][1]["image_url"].startswith("data:image/png;base64,")
    assert (sent["store"], sent["tools"][0]["strict"]) == (False, False)


def test_a_model_that_works_on_chat_completions_stays_there_unless_asked(model):
    assert {r.path for r in converse(model, "gpt-4.1")[0]} == {"/v1/chat/completions"}
    assert {r.path for r in converse(model, "gpt-4.1", "openai-responses")[0]} == {"/v1/responses"}


def test_gemini_gets_its_thought_signatures_back(model):
    requests, _ = converse(model, "gemini-3-pro")
    first_call = json.loads(requests[1].raw)["messages"][2]["tool_calls"][0]
    assert first_call["extra_content"]["google"]["thought_signature"].startswith("signed-")
    assert len(requests) == 4


@pytest.mark.parametrize("name", ["gemini-3-pro", "gpt-5.6"])
def test_calls_that_the_suite_made_up_are_accepted(model, name):
    messages = [
        {"role": "user", "type": "message", "content": "go"},
        {"role": "model", "type": "functioncall", "name": "look", "arguments": {}},
        {"role": "user", "type": "functionresponse", "name": "look", "response": {"seen": 1}},
    ]
    server = model(lambda request: Reply("done"))
    suite = [{"id": "go", "messages": messages, "checks": [{"contains": "done"}]}]
    trial = run_suite(on_bench(provider="openai"), suite, models=(name,))["go"]
    assert trial.outcome == ("passed", None), trial.result.error
    assert "seen" in server.requests[-1].tool_results[0]


def responded(*parts, **more):
    message = {"type": "message", "role": "assistant", "content": list(parts)}
    return 200, {"output": [message], **more}


DONE = {"type": "output_text", "text": "done"}


@pytest.mark.parametrize(
    ("first", "outcome"),
    [
        ((400, {"error": "Encrypted content is not supported with this model."}), "passed"),
        (responded(status="failed", error={"message": "A transient fault"}), "passed"),
        (responded({"type": "refusal", "refusal": "No."}), "failed"),
        (responded(DONE, incomplete_details={"reason": "max_output_tokens"}), "error"),
        ((200, {"choices": []}), "error"),
    ],
)
def test_each_ending_on_the_responses_api(chat, first, outcome):
    chat(first, responded(DONE))
    ran = run_suite(on_bench(provider="openai-responses"), cases("go"), models=("small",))
    assert ran["go"].result.status == outcome
