"""Trials in Cowork, from the first key to the run's folder."""

import json
import re
import time
from pathlib import Path

import pytest

from runner.hosts.desktop import cowork
from runner.scripted.script import Reply, call
from tests.hosts.desktop.app import PRIVATE, SIGNING_KEY, append
from tests.hosts.desktop.cases import COWORK, case, error_of, stored
from tests.support import DUMMY_KEY, contents, skill_md, wait_until, write


def test_a_case_runs_as_it_stands_and_keeps_its_own_evidence(mac, app, model, evalrun, tmp_path):
    model(call("Bash", command="echo made > made.txt; echo $ANTHROPIC_API_KEY"), "All done.")
    other = write(app.folder, {"local_0.json": {"title": PRIVATE}, "local_0/audit.jsonl": PRIVATE})
    copied = mac.clipboard
    prompt = 'Say "hi" \\ 안녕\n" & (do shell script "touch owned") & "'
    written = {
        "mode": "external_host",
        "scenario": prompt,
        "externalHost": {"driver": COWORK, "timeoutMs": 60000},
        "expect": {"containsText": "All done"},
    }
    write(tmp_path, {"suite.json": {"name": "app", "cases": [{"id": "one", **written}]}})

    ran = evalrun("desktop", "--suite", "suite.json", "--json", env={"LC_ALL": "C"})

    assert ran.code == 0, ran.text
    assert mac.keys == [("Claude", "Return")]
    ((surface, sent),) = app.sent
    assert surface == "cowork"
    assert re.fullmatch(re.escape(prompt) + r"\n\n\[eval-run-marker:[0-9a-f]{32}\].*", sent)
    assert not any("owned" in script or "marker" in script for script in mac.scripts)
    assert mac.clipboard == copied
    assert {"HOME", "ANTHROPIC_API_KEY"} & set(mac.app_environment) == {"HOME"}

    trial, (session,) = ran.trial, app.sessions
    assert (trial["source"], trial["confidence"]) == ("host-local-transcript", "high")
    assert trial["session_id"] == session.name
    assert (trial["usage"]["input_tokens"], trial["usage"]["output_tokens"]) == (200, 40)
    assert trial["cost_usd"] > 0
    assert ran.json["isolation"] == "none"
    kept = contents(ran.trial_dir)
    events = [json.loads(line)["type"] for line in kept["messages.jsonl"].splitlines()]
    assert events == ["user", "tool_call", "tool_result", "assistant"]
    assert kept["artifacts/made.txt"] == b"made\n"
    evidence = f"artifacts/desktop-evidence/{session.name}"
    assert kept[f"{evidence}/audit.jsonl"] == kept["transcript.jsonl"]
    (transcript,) = (name for name in kept if name.startswith(f"{evidence}/.claude/projects/"))
    assert b'"tool_use"' in kept[transcript], "the call is in two files, and was counted once"
    everything = b"".join(contents(ran.json["run_dir"]).values()).decode()
    assert not [secret for secret in (SIGNING_KEY, PRIVATE, DUMMY_KEY) if secret in everything]
    assert (other / "local_0.json").exists()
    page = Path(ran.json["run_dir"], "report.html").read_text()
    assert f"{trial['dir']}/{evidence}/audit.jsonl" in page
    for fact in (COWORK, "host-local-transcript", session.name, "not isolated"):
        assert fact in page


def test_expect_keys_iterations_and_the_threshold(mac, app, model, desktop):
    answers = iter(["done: 42 files", "no idea", "done: 7 files"])
    model(lambda asked: Reply(next(answers)) if asked.step else call("Bash", command="ls -a"))
    app.short_folders = True
    expect = {
        "containsText": ["done", "files"],
        "matchesPattern": r"\d+ files",
        "toolsTriggered": {
            "calls": [{"name": "Bash", "arguments": {"command": {"$pattern": "^ls"}}}],
            "exclusive": True,
        },
        "toolCallCount": {"exact": 1},
        "responseSize": {"maxBytes": 100},
        "isError": False,
    }
    ran = desktop(case(expect=expect) | {"iterations": 3, "accuracyThreshold": 0.6})
    assert [trial["status"] for trial in ran.trials] == ["passed", "failed", "passed"]
    assert ran.code == 0
    assert len({prompt for _, prompt in app.sent}) == 3, "each has a marker of its own"
    assert [t["session_id"][6:14] for t in ran.trials] == [each.name for each in app.sessions]


def test_a_task_suite_runs_against_the_installed_skills(mac, app, model, command, tmp_path):
    leave = "echo 1.2 > notes.md; ln -s ../.audit-key key.txt; cp ../.audit-key ."
    model(call("Skill", skill="notes"), call("Bash", command=leave), "done")
    app.skills["notes"] = skill_md()
    checks = [{"skill_fired": True}, {"file_exists": "notes.md"}, {"skill_fired": "absent"}]
    suite = {"cases": [{"id": "one", "prompt": "Write the notes.", "checks": checks}]}
    write(tmp_path, {"notes/SKILL.md": skill_md(), "notes/evals/evals.json": suite})

    ran = command("desktop", "--suite", "notes", "--driver", "cowork", "--json")

    assert [check["status"] for check in ran.trial["checks"]] == ["passed", "passed", "failed"]
    assert (ran.code, ran.trial["skills_fired"]) == (1, ["notes"])
    assert ran.json["warnings"] == ["The app does not list the skill absent. Install it there."]
    assert SIGNING_KEY.encode() not in b"".join(contents(ran.json["run_dir"]).values())
    assert stored(ran, "metrics.json")["workspace"] == ["key.txt", "notes.md"]


def test_a_slow_finish_with_half_written_lines(mac, app, model, desktop):
    model(Reply("Looking.", calls=call("Bash", command="true").calls), Reply("done", delay=1))

    def in_two_halves(path, line):
        append(path, line[: len(line) // 2])
        time.sleep(cowork.POLL_S * 4)
        append(path, line[len(line) // 2 :])

    app.write_line = in_two_halves
    ran = desktop(case())
    assert (ran.code, ran.trial["confidence"], ran.trial["warnings"]) == (0, "high", [])
    assert stored(ran, "trace.json")["final_answer"] == "done"
    assert ran.trial["duration_s"] > 1


def test_a_result_that_stays_half_written_is_a_timeout(mac, app, model, desktop):
    model(call("Bash", command="echo kept > kept.txt"), "done")
    cut = []

    def cut_the_result(path, line):
        is_result = json.loads(line)["type"] == "result"
        append(path, line[:40] if is_result else line)
        cut.append(is_result)

    app.write_line = cut_the_result
    mac.after["Return"] = lambda: wait_until(lambda: any(cut))
    ran = desktop(case(timeoutMs=300))
    kind, message = error_of(ran)
    assert kind == "timeout"
    assert "waiting for an approval" in message
    assert stored(ran, "metrics.json")["tool_calls"] == {"Bash": 1}
    assert (ran.trial_dir / "artifacts/kept.txt").exists()


def test_no_session_names_the_cloud_and_three_stop_the_run(mac, app, desktop):
    app.in_the_cloud = True
    ran = desktop(case(timeoutMs=100) | {"iterations": 5})
    assert ran.code == 3
    assert [t["failure_kind"] for t in ran.trials] == ["no_matching_session"] * 3 + [None] * 2
    assert "Cloud tasks leave nothing on disk" in ran.trials[0]["error"]
    assert "Run new tasks in the cloud" in ran.trials[0]["error"]
    assert len(app.sent) == 3
    assert "evalrun resume" in ran.stderr


def test_two_sessions_with_the_marker_are_ambiguous(mac, app, model, desktop):
    model(Reply("done", delay=60))
    app.sessions_a_prompt = 2
    ran = desktop(case())
    kind, message = error_of(ran)
    assert kind == "ambiguous_matching_sessions"
    assert all(session.name in message for session in app.sessions)
    assert not contents(ran.trial_dir / "artifacts")


@pytest.mark.parametrize("strategy", ["prompt_marker", "none"])
def test_the_users_own_sessions_are_not_taken(mac, app, model, desktop, strategy):
    model("done")

    def finished(name, prompt):
        lines = [{"type": "user", "message": {"content": prompt}}, {"type": "result"}]
        audit = "".join(json.dumps(line) + "\n" for line in lines)
        files = {f"{name}.json": {"initialMessage": prompt}, f"{name}/audit.jsonl": audit}
        write(app.folder, files)

    finished("local_earlier", "Go.")
    mac.after["Return"] = lambda: (finished("local_earlier", "Go."), finished("local_new", PRIVATE))
    ran = desktop(case(correlation={"strategy": strategy}))
    assert (ran.code, ran.trial["session_id"]) == (0, app.sessions[0].name)
    marked = strategy == "prompt_marker"
    assert ran.trial["confidence"] == ("high" if marked else "medium")
    assert (app.sent[0][1] != "Go.") == marked


def test_a_prompt_that_lands_in_an_old_conversation_is_not_graded(mac, app, desktop):
    old = json.dumps({"type": "result", "result": f"done, {PRIVATE}"}) + "\n"
    write(app.folder, {"local_old.json": {}, "local_old/audit.jsonl": old})
    app.in_the_cloud = True

    def add_to_it():
        line = json.dumps({"type": "user", "message": {"content": app.sent[0][1]}})
        append(app.folder / "local_old/audit.jsonl", line.encode())

    mac.after["Return"] = add_to_it
    ran = desktop(case())
    assert error_of(ran)[0] == "submission_failed"
    assert PRIVATE.encode() not in b"".join(contents(ran.trial_dir).values())


def test_an_api_error_in_the_app_is_never_graded(mac, model, desktop):
    model(Reply("done, but refused", status=400))
    assert error_of(desktop(case()))[0] == "host_run_failed"


def test_the_link_and_another_sessions_folder(mac, app, model, desktop, command, tmp_path):
    model("done")
    app.folder = tmp_path / "elsewhere/org/account"
    prompt = "a+b & c=d #e 100% ☃\nnext"
    ran = desktop(case(prompt), flags=("--link", "--data-dir", "elsewhere"))
    assert ran.code == 0, ran.text
    shown = command("trace", ran.trial_dir, "--json").json
    assert (shown["source"], shown["confidence"]) == ("host-local-transcript", "high")
    assert app.sent[0][1].startswith(f"{prompt}\n\n[eval-run-marker:")
    assert [key for _, key in mac.keys] == ["Return"]
