"""`evalrun trace` on sessions that the user ran by hand. None of it needs macOS."""

import json
import os
import shutil

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from runner.errors import UsageError
from runner.hosts.desktop.cowork import is_finished
from runner.hosts.desktop.transcripts import read_trace
from runner.scripted.script import Reply, call
from tests.hosts.desktop.app import PRIVATE
from tests.support import skill_md, write


def lines(*events):
    return "".join(json.dumps(event) + "\n" for event in events)


def said(role, content, **more):
    return {"type": role, "message": {"content": content}, **more}


def calling(name):
    return said("assistant", [{"type": "tool_use", "id": f"id-{name}", "name": name, "input": {}}])


RESULT = {"type": "result", "result": "done", "total_cost_usd": 0.5}
MARKED = "Go. [eval-run-marker:1]"


def test_a_real_session_reads_the_same_from_each_of_its_parts(app, model, command, monkeypatch):
    monkeypatch.setenv("PATH", os.defpath)
    delegate = call("Agent", description="Look", prompt="Look.", run_in_background=False)
    main = [call("Skill", skill="notes"), delegate, Reply("done")]
    helper = [call("Bash", command="true"), Reply("looked")]
    model(lambda asked: (helper if asked.prompt == "Look." else main)[asked.step])
    app.skills["notes"], app.short_folders = skill_md(), True
    folder = app.run_by_hand("Write the notes.")

    def read(path):
        shown = command("trace", path, "--json").json
        assert [each["name"] for each in shown["tool_calls"]] == ["Skill", "Agent", "Bash"], path
        assert (shown["final_answer"], shown["failure_kind"]) == ("done", None)
        assert (shown["skills_fired"], shown["source"]) == (["notes"], "host-local-transcript")
        assert [event["type"] for event in shown["events"]].count("user") == 1
        return shown

    (record,) = app.folder.glob("*.json")
    for path in (folder, record, folder / "audit.jsonl", app.folder.parents[1]):
        shown = read(path)
        assert (shown["confidence"], shown["session_id"]) == ("medium", record.stem)
        assert shown["cost_usd"] > 0
    read(shutil.copytree(folder, "copied-without-its-record"))
    read(next(folder.glob(".claude/projects/*/*.jsonl")))
    (folder / "audit.jsonl").unlink()
    read(folder)


@pytest.mark.parametrize(
    ("audit", "confidence", "failure"),
    [
        (lines(said("user", MARKED), RESULT), "high", None),
        (lines(said("user", "Go."), RESULT), "medium", None),
        (lines(said("user", MARKED)) + "{broken\n" + lines(RESULT), "medium", None),
        (lines(said("user", MARKED), RESULT)[:-9], "medium", "parse_failure"),
        (lines(said("user", MARKED), RESULT | {"is_error": True}), "high", "host_run_failed"),
    ],
    ids=["clean", "no marker", "bad line", "cut off", "failed"],
)
def test_confidence_and_failure(tmp_path, audit, confidence, failure):
    trace = read_trace(write(tmp_path, {"audit.jsonl": audit}))
    assert (trace.confidence, trace.failure and trace.failure.kind) == (confidence, failure)


def test_the_transcript_adds_in_order_what_the_audit_log_lacks(tmp_path):
    files = {
        "local_a.json": {"cliSessionId": "b", "createdAt": "2026-01-01T00:00:00Z"},
        "local_a/audit.jsonl": lines(said("user", "Go."), calling("A"), calling("C"), RESULT),
        "local_a/.claude/projects/cut-1f2e/b.jsonl": lines(*map(calling, "ABC")),
        "local_a/.claude/projects/cut-1f2e/another.jsonl": lines(calling("D")),
    }
    trace = read_trace(write(tmp_path, files) / "local_a")
    assert [each.tool for each in trace.tool_calls] == ["A", "B", "C"]


def test_a_link_to_another_sessions_transcript_is_not_followed(tmp_path):
    other = {"local_b/.claude/projects/x/b.jsonl": lines(said("assistant", PRIVATE))}
    write(tmp_path, {"local_a/audit.jsonl": lines(said("user", "Go."), RESULT), **other})
    (tmp_path / "local_a/.claude").symlink_to(tmp_path / "local_b/.claude")
    assert PRIVATE not in read_trace(tmp_path / "local_a").model_dump_json()


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"local_a.json": {}, "local_b.json": {}}, "holds 2 sessions"),
        ({"local_a.json": "{half"}, "has no messages"),
        ({"notes.txt": ""}, "a desktop session's folder"),
    ],
)
def test_what_is_not_one_session_is_refused(command, tmp_path, files, message):
    ran = command("trace", write(tmp_path, files))
    assert (ran.code, message in ran.stderr) == (2, True), ran.stderr


def test_a_subagent_in_the_background_keeps_a_session_open():
    task = {"type": "system", "task_id": "1", "task_type": "local_agent", "is_backgrounded": True}
    started, ended = (task | {"subtype": each} for each in ("task_started", "task_notification"))
    audit = [started, RESULT, ended, said("assistant", "done"), RESULT]
    assert [is_finished(audit[:end]) for end in range(1, 6)] == [False] * 4 + [True]


_KEYS = ["type", "message", "content", "id", "text", "cwd", "initialMessage", "cliSessionId"]
_JSON = st.recursive(
    st.sampled_from(["user", "assistant", "result", "text", "tool_use", "../..", "", 1, None]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(_KEYS), inner),
    max_leaves=8,
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(_JSON, st.lists(_JSON, max_size=3), st.integers(0, 200))
def test_any_files_give_a_trace_or_a_plain_refusal(tmp_path, record, events, cut):
    files = {
        "local_a.json": json.dumps(record),
        "local_a/audit.jsonl": lines(*events)[:cut],
        "local_a/.claude/projects/x/b.jsonl": lines(*reversed(events)),
    }
    try:
        assert read_trace(write(tmp_path, files) / "local_a").confidence == "medium"
    except UsageError as error:
        assert "has no messages" in error.message
