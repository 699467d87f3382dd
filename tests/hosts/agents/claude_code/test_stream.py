import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.catalog.identity import SkillId
from runner.grading.checks.skills import firings_of
from runner.hosts.agents.claude_code.stream import StreamParser
from runner.hosts.sandboxed.firings import FiringDetector
from runner.hosts.sandboxed.skill_names import PlacedSkill, SkillResolver
from runner.suite.model import Case
from runner.trial import Trial

INIT = {"type": "system", "subtype": "init", "skills": ["pdf", "pdf-proof"], "model": "m"}
RESULT = {"type": "result", "subtype": "success", "result": "Hi", "total_cost_usd": 0.5}


def said(*blocks, id="m1", **more):
    usage = {"input_tokens": 10, "output_tokens": 2}
    return {"type": "assistant", "message": {"id": id, "content": blocks, "usage": usage}, **more}


def text(words):
    return {"type": "text", "text": words}


def use(name, id="t1", **arguments):
    return {"type": "tool_use", "id": id, "name": name, "input": arguments}


def answer(id="t1", content="ok", is_error=False, **more):
    block = {"type": "tool_result", "tool_use_id": id, "content": content, "is_error": is_error}
    return {"type": "user", "message": {"content": [block]}, **more}


def encoded(*events):
    stamped = ({"timestamp": "2026-01-01T00:00:00Z"} | event for event in events)
    return b"".join(json.dumps(event, ensure_ascii=False).encode() + b"\n" for event in stamped)


def parse(*chunks, installed=None):
    parser = StreamParser(installed and FiringDetector(SkillResolver(installed)))
    for chunk in chunks:
        parser.feed(chunk)
    parser.close()
    return parser.trace()


def trace_of(*events, **keywords):
    return parse(encoded(INIT, *events), **keywords)


SAMPLE = encoded(
    INIT,
    said(text("안녕 🙂")),
    said(use("Agent", "a1", prompt="look")),
    said(use("Skill", skill="pdf"), id="m2", parent_tool_use_id="a1"),
    answer(parent_tool_use_id="a1"),
    answer("a1", "found"),
    {"type": "from_the_future"},
    RESULT,
)


def test_a_subagent_is_a_delegation_with_its_events_inside():
    trace = parse(SAMPLE)
    assert [(event.type, event.executor_id) for event in trace.events] == [
        ("assistant", None),
        ("tool_call", None),
        ("delegation", "a1"),
        ("tool_call", "a1"),
        ("tool_result", "a1"),
        ("delegation_result", "a1"),
        ("tool_result", None),
    ]
    assert (trace.skills_fired, trace.final_answer, trace.turns) == (["pdf"], "Hi", 1)
    assert (trace.failure, trace.confidence, trace.cost_usd) == (None, "high", 0.5)


@given(st.lists(st.integers(0, len(SAMPLE))))
def test_chunking_changes_nothing(cuts):
    edges = [0, *sorted(cuts), len(SAMPLE)]
    assert parse(*(SAMPLE[a:b] for a, b in zip(edges, edges[1:], strict=False))) == parse(SAMPLE)  # noqa: RUF007


@given(st.integers(0, len(SAMPLE) - 2))
def test_a_stream_that_is_cut_off_is_never_measured(length):
    assert parse(SAMPLE[:length]).failure.kind == "parse_failure"


KEYS = st.sampled_from(
    """type subtype message content id name input text usage modelUsage result is_error skill
    total_cost_usd permission_denials skills plugins mcp_servers tool_use_id timestamp error
    rate_limit_info resetsAt api_error_status parent_tool_use_id input_tokens""".split()  # noqa: SIM905
)
WORDS = st.sampled_from(["tool_use", "tool_result", "text", "Skill", "Read", "init", "api_retry"])
ANY = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=5),
    max_leaves=12,
)
TYPES = st.sampled_from(["assistant", "user", "system", "result", "rate_limit_event"])


@given(st.lists(st.tuples(TYPES, st.dictionaries(KEYS, ANY)), max_size=4), st.binary())
def test_no_shape_of_event_breaks_it(events, noise):
    trace = parse(encoded(*(fields | {"type": kind} for kind, fields in events)), noise)
    assert trace.model_validate_json(trace.model_dump_json()).turns == trace.turns


def test_a_50_mb_line_in_small_pieces():
    data = encoded(INIT, said(use("Read")), answer(content="x" * 50_000_000), RESULT)
    trace = parse(*(data[at : at + 4096] for at in range(0, len(data), 4096)))
    assert len(trace.events[-1].result) == 50_000_000


def test_half_an_emoji_does_not_lose_its_line():
    line = encoded(said(text("HALF"), use("Skill", skill="pdf"))).replace(b"HALF", b"cut \\ud83d")
    trace = parse(line, encoded(RESULT))
    assert (trace.events[0].content, trace.skills_fired) == ("cut \ufffd", ["pdf"])


@pytest.mark.parametrize(
    ("block", "fires"),
    [
        (use("Skill", skill="pdf"), True),
        (use("Skill", skill="docs:pdf"), True),
        (use("Skill", skill="/pdf"), True),
        (use("Read", file_path="/w/.claude/skills/pdf/SKILL.md"), True),
        (use("Skill", skill="pdf-proof", args="pdf"), False),
        (use("Read", file_path="/w/.claude/skills/pdf-proof/SKILL.md"), False),
        (use("Read", file_path="/w/.claude/skills/pdf/reference.md"), False),
        (use("Bash", command="echo pdf"), False),
        (text("I could use the pdf skill."), False),
    ],
)
def test_a_firing_goes_by_the_exact_name(block, fires):
    trial = Trial(case=Case(id="a", prompt=""))
    assert bool(firings_of(["pdf"], trial, trace_of(said(block), RESULT))) is fires


def test_a_skill_is_reported_by_its_name_whichever_one_was_called():
    placed = PlacedSkill(SkillId("pdf"), "folder", ("folder",), ("/w/.claude/skills/folder",))
    trace = trace_of(said(use("Skill", skill="folder")), installed=[placed])
    assert trace.skills_fired == ["pdf"]


@pytest.mark.parametrize(
    ("prompt", "fired"), [("/pdf a", ["pdf"]), ("/tmp is full", []), ("a /pdf", [])]
)
def test_a_slash_prompt_counts_as_invoked(prompt, fired):
    assert trace_of({"type": "user", "message": {"content": prompt}}, RESULT).skills_fired == fired


def test_a_denied_skill_was_chosen_but_not_loaded():
    denial = {"tool_name": "Skill", "tool_use_id": "t1"}
    denied = {"type": "system", "subtype": "permission_denied", **denial}
    trace = trace_of(
        said(use("Skill", skill="pdf")), denied, RESULT | {"permission_denials": [denial]}
    )
    assert [firing.loaded for firing in trace.firings] == [False]
    assert len(trace.denials) == 1


def test_usage_and_calls_count_once():
    partial = {"type": "stream_event", "event": {"content_block": use("Skill", skill="pdf")}}
    trace = trace_of(partial, said(text("a")), said(use("Read")), said(use("Read")))
    assert (trace.usage.input_tokens, len(trace.tool_calls), trace.firings) == (10, 1, ())


def test_an_empty_result_falls_back_to_the_last_text():
    limit = {"type": "rate_limit_event", "rate_limit_info": {"overageStatus": "rejected"}}
    trace = trace_of(said(text("the answer")), limit, RESULT | {"result": ""})
    assert (trace.final_answer, trace.failure) == ("the answer", None)


@pytest.mark.parametrize(
    ("fields", "kind", "transient"),
    [
        ({"api_error_status": 401}, "auth_failed", False),
        ({"api_error_status": 400}, "api_error", False),
        ({"api_error_status": 429}, "rate_limited", True),
        ({"api_error_status": 429, "api_error": "usage_limit_reached"}, "usage_limit", False),
        ({"api_error_status": 500}, "api_error", True),
        ({"api_error_status": 529}, "overloaded", True),
        ({"subtype": "error_max_turns"}, "max_turns", False),
        ({"subtype": "error_during_execution"}, "host_run_failed", False),
    ],
)
def test_an_error_is_one_whatever_its_subtype(fields, kind, transient):
    trace = trace_of(RESULT | {"is_error": True, "result": "API Error"} | fields)
    assert (trace.failure.kind, trace.failure.transient, trace.final_answer) == (
        kind,
        transient,
        None,
    )


def test_the_trace_command(evalrun, tmp_path):
    (tmp_path / "t.jsonl").write_bytes(SAMPLE)
    shown = evalrun("trace", "t.jsonl", "--json").json
    assert shown["tool_calls"][1] == {"name": "Skill", "input": {"skill": "pdf"}}
    keys = ("final_answer", "skills_fired", "cost_usd", "failure_kind", "source", "confidence")
    assert [shown[key] for key in keys] == ["Hi", ["pdf"], 0.5, None, "stdout", "high"]
    assert "안녕" in evalrun("trace", "t.jsonl", env={"LANG": "C", "PYTHONUTF8": "0"}).stdout

    (tmp_path / "notes.txt").write_text("not a transcript")
    refused = evalrun("trace", "notes.txt")
    assert (refused.code, "notes.txt" in refused.stderr) == (2, True)
