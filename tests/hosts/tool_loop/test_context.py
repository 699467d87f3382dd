import base64
import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.hosts.tool_loop import context
from runner.hosts.tool_loop.conversation import (
    ModelReply,
    Prompt,
    ToolMessage,
    ToolRequest,
    UserMessage,
    well_formed,
)
from runner.hosts.tool_loop.providers.anthropic import request_body
from runner.hosts.tool_loop.tool_schemas import by_api_name
from runner.llm.model import Image
from runner.scripted import script
from runner.scripted.script import call, steps
from runner.surfaces.base import Tool
from tests.hosts.tool_loop.harness import PNG, Bench, cases, on_bench, result_blocks, run_suite

IMAGE = Image("image/png", PNG)


def images(request):
    return [len(block["content"]) - 1 for block in result_blocks(request)]


def test_only_the_three_latest_images_are_sent(model):
    server = model(*[call("look")] * 5, "done")
    run_suite(on_bench(), cases("go"))
    last = server.requests[-1]
    assert images(last) == [0, 0, 1, 1, 1]
    source = {"type": "base64", "media_type": "image/png", "data": base64.b64encode(PNG).decode()}
    assert result_blocks(last)[-1]["content"][1] == {"type": "image", "source": source}
    # The cache is marked where the next request will first differ, and at the end.
    assert ["cache_control" in b for b in result_blocks(last)] == [False, True, False, False, True]
    assert last.body["system"][0]["cache_control"] == {"type": "ephemeral"}


def test_an_image_counts_as_1500_tokens_whatever_its_size():
    def size(*shown):
        return context.estimate(Prompt("", (), [ToolMessage("1", "", shown)]))

    assert size(IMAGE, Image("image/png", bytes(10**6))) - size() == 3000


def test_a_model_that_takes_no_images_gets_the_text(model):
    server = model(call("look", text="a form"), "done")
    run_suite(on_bench(images=False), cases("go"))
    assert images(server.requests[-1]) == [0]
    assert server.requests[-1].tool_results == ["a form\n[The image is not shown to you.]"]


def test_a_model_that_rejects_an_image_goes_on_with_text(model):
    refusal = script.Reply("this model does not support image input", status=400)
    plan = steps(call("look"), call("look"), "done")
    server = model(lambda request: refusal if any(images(request)) else plan(request))
    trial = run_suite(on_bench(), cases("go"))["go"]
    assert trial.outcome == ("passed", None)
    assert [images(request) for request in server.requests] == [[], [1], [0], [0, 0]]
    assert [warning["source"] for warning in trial.metadata["warnings"]] == ["images"]


def test_old_results_go_before_the_window_overflows(model):
    server = model(*[call("echo", text="word ", times=600)] * 12, "done")
    trial = run_suite(on_bench(context_tokens=8000), cases("go"))["go"]
    assert max(len(request.raw) for request in server.requests) < 8000 * 3
    shown = server.requests[-1].tool_results
    assert (shown[0], shown[-1], len(shown)) == (context.PRUNED, "word " * 600, 12)
    assert trial.results == [("word " * 600, False)] * 12
    assert [warning["source"] for warning in trial.metadata["warnings"]] == ["context"]


@pytest.mark.parametrize(("limit", "outcome"), [(20_000, "passed"), (10, "error")])
def test_a_window_that_is_smaller_than_assumed_is_learnt(model, limit, outcome):
    refusal = script.Reply("prompt is too long: 9 tokens > 8 maximum", status=400)
    plan = steps(call("echo", text="é", times=50_000), "done")
    model(lambda request: refusal if len(request.raw) > limit else plan(request))
    assert run_suite(on_bench(), cases("go"))["go"].result.status == outcome


@given(st.lists(st.lists(st.integers(0, 30_000), min_size=1, max_size=3), min_size=1, max_size=8))
def test_pruning_fits_the_room_and_keeps_every_call_answered(turns):
    messages = [UserMessage("go")]
    for sizes in turns:
        messages += [ModelReply(), *(ToolMessage("id", "é" * size) for size in sizes)]
    prompt = Prompt("system", (), messages)
    context.prune(prompt, 6000)
    assert context.estimate(prompt) <= 6000
    assert len(prompt.results) == sum(map(len, turns))


class Crowded(Bench):
    async def tools(self):
        more = (Tool(f"tool_{n}", "It does a thing. " * 80, {}) for n in range(75))
        return [Tool("echo", "", {}), *more]


@pytest.mark.parametrize("window", [None, 40_000])
def test_many_tools_do_not_crowd_out_a_small_result(model, window):
    server = model(call("echo", text="word ", times=400), "done")
    options = on_bench(Crowded, provider="openai", context_tokens=window)
    trial = run_suite(options, cases("go"), models=("qwen3",))["go"]
    assert server.requests[-1].tool_results == ["word " * 400]
    assert (trial.outcome, trial.result.warnings) == (("passed", None), ())


def test_tools_that_fill_the_given_window_are_an_error_before_any_request(model):
    server = model("done")
    trial = run_suite(on_bench(Crowded, context_tokens=32_000), cases("go"))["go"]
    assert (trial.result.status, server.requests) == ("error", [])
    assert "with 76 tools" in trial.result.error


def test_a_model_that_refuses_the_output_limit_gets_a_lower_one(model):
    refusal = script.Reply("max_tokens: 16000 > 8192, which is the maximum allowed", status=400)
    server = model(lambda r: refusal if r.body["max_tokens"] > 8192 else script.Reply("done"))
    trial = run_suite(on_bench(), cases("go"))["go"]
    assert [request.body["max_tokens"] for request in server.requests] == [16_000, 8192]
    assert trial.outcome == ("passed", None)
    assert "lowered to 8,192" in trial.result.warnings[0]


def test_a_thought_is_sent_back_only_while_its_past_is_unchanged():
    def think(prompt, name):
        use = {"type": "tool_use", "id": name, "name": "look", "input": {}}
        raw = {"content": [{"type": "thinking", "thinking": "", "signature": name}, use]}
        digest = request_body(prompt)[1]
        reply = ModelReply(calls=(ToolRequest(name, "look", {}),), raw=raw, context_digest=digest)
        prompt.messages.extend([reply, ToolMessage(name, "seen", (IMAGE,))])

    def thoughts(prompt):
        return re.findall(r'"signature": "(\w+)"', json.dumps(request_body(prompt)[0]))

    prompt = Prompt("system", (Tool("look", "", {}),), [UserMessage("go")])
    think(prompt, "a")
    think(prompt, "b")
    assert thoughts(prompt) == ["a", "b"]
    context.keep_images(prompt, 1)
    think(prompt, "c")
    assert thoughts(prompt) == ["a", "c"]
    assert thoughts(Prompt("system", (Tool("new", "", {}),), prompt.messages)) == []


@given(st.lists(st.text("ab_2.é ", max_size=4) | st.text("a.", min_size=63, max_size=66)))
def test_every_tool_gets_its_own_acceptable_name(names):
    named = by_api_name([Tool(name, "", {}) for name in names], reserved=["a"])
    assert sorted(tool.name for tool in named.values()) == sorted(set(names))
    for name, tool in named.items():
        assert re.fullmatch(r"[a-zA-Z0-9_-]{1,64}", name)
        assert (name == tool.name) == bool(re.fullmatch(r"(?!a$)[ab_2]{1,64}", tool.name))


_TEXT = st.text(st.characters(categories=("Cs", "Ll", "So")), max_size=4)


@given(
    st.recursive(
        _TEXT | st.floats(), lambda v: st.lists(v) | st.dictionaries(_TEXT, v), max_leaves=8
    )
)
def test_any_value_becomes_strict_json(value):
    made = well_formed(value)
    assert json.loads(json.dumps(made, allow_nan=False, ensure_ascii=False).encode()) == made
