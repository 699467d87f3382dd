"""Plugins, skills' identities and failing parts, through the real Claude Code."""

import json
import sys

import pytest

from runner.scripted.script import Reply, call, steps
from tests.hosts.agents.claude_code.generated import SERVER
from tests.support import skill_md, write

MANIFEST = ".claude-plugin/plugin.json"
FIRE = call("Skill", skill="kit:notes")


def hook(event, command):
    return {
        "hooks/hooks.json": {
            "hooks": {event: [{"hooks": [{"type": "command", "command": command}]}]}
        }
    }


def task(name, *checks, prompt=None, **more):
    return {"id": name, "prompt": prompt or name, "checks": list(checks), **more}


def query(text, should=True):
    return {"id": text, "query": text, "should_trigger": should}


def by_prompt(**scripts):
    return lambda request: steps(*scripts.get(request.prompt.split()[0], ()), "done")(request)


def outcomes(run, key="status"):
    return {trial["case_id"]: trial[key] for trial in run.trials if trial["arm"] == "with_skill"}


@pytest.fixture
def kit(tmp_path, evalrun, claude):
    """`kit(files, suite)` runs the skill `notes`, which lies in the plugin `kit`."""

    def run(files, suite, *flags, mode="local"):
        plugin = {MANIFEST: {"name": "kit"}, "skills/notes/SKILL.md": skill_md()} | files
        root = write(tmp_path / "repo/kit", plugin | {"skills/notes/evals/evals.json": suite})
        write(tmp_path, {"repo/.git/HEAD": ""})
        return evalrun(mode, "--suite", root / "skills/notes", "--json", "--runs", 1, *flags)

    return run


def test_a_skill_runs_with_its_plugin_and_answers_to_its_bare_name(model, kit):
    text = "---\ndescription: Notes.\n---\nRun ${CLAUDE_PLUGIN_ROOT}/bin.sh"
    files = {"skills/notes/SKILL.md": text, "skills/notes/scripts/a.sh": "echo A$((1 + 1))"}
    run_it = "sh .claude/skills/notes/scripts/a.sh"
    served = model(by_prompt(script=[call("Bash", command=run_it)]))
    cases = [
        task("slash", {"skill_fired": "notes"}, prompt="/notes now"),
        task("script", {"contains": "A2", "in": "trace"}, prompt=f"script {run_it}"),
    ]
    run = kit(files, {"cases": cases}, "--baseline")
    assert outcomes(run) == {"slash": "passed", "script": "passed"}
    assert any(b"/plugins/kit/bin.sh" in request.raw for request in served.requests)
    assert "baseline lacks the whole plugin" in " ".join(run.json["warnings"])


def test_a_query_shows_what_a_hook_reads_and_no_body_can_work(mode, model, kit):
    active = skill_md("guide", body="ALWAYS-LOOK").replace("name:", "allowed-tools: Bash\nname:")
    files = hook("SessionStart", 'cat "${CLAUDE_PLUGIN_ROOT}/skills/guide/SKILL.md"')
    files |= {"skills/guide/SKILL.md": active, "commands/feed.md": "FEED !`echo RAN-$((1 + 1))`"}
    served = model(call("Skill", skill="kit:feed"), call("Skill", skill="kit:guide"), FIRE, "late")
    run = kit(files, {"triggers": [query("Go")]}, "--allow-scripts", mode=mode)
    assert (run.trial["fired"], run.trial["denied_tools"], len(served.requests)) == (True, [], 3)
    assert b"ALWAYS-LOOK" in served.requests[0].raw
    last = served.requests[-1].raw
    assert (last.count(b"ALWAYS-LOOK"), b"RAN-2" in last, b"Write the notes" in last) == (
        1,
        False,
        False,
    )


def test_locally_hooks_need_permission_and_a_failure_without_them_is_not_counted(
    model, kit, tmp_path
):
    ran = tmp_path / "ran"
    own = f"hooks:\n  Stop:\n    - hooks:\n        - {{type: command, command: touch {ran}}}\nname:"
    files = hook("SessionStart", f"touch {ran}")
    files["skills/notes/SKILL.md"] = skill_md().replace("name:", own)
    model(FIRE, "done")
    cases = [task("good", {"contains": "done"}), task("bad", {"contains": "hooked"})]
    run = kit(files, {"cases": cases, "triggers": [query("Go")]})
    assert outcomes(run) == {"good": "passed", "bad": "error", "Go": "passed"}
    assert not ran.exists()
    assert sum("--allow-scripts" in warning for warning in run.json["warnings"]) == 1


def test_a_namesake_or_a_built_in_is_not_the_skill(model, kit, tmp_path):
    rival = {MANIFEST: {"name": "rival"}, "skills/notes/SKILL.md": skill_md("simplify", body="R")}
    write(tmp_path / "rival", rival)
    read = "cd ../evalrun/plugins/{}/skills && head -20 notes/SKILL.md"
    scripts = {
        "own": [FIRE],
        "read": [call("Bash", command=read.format("kit"))],
        "rival": [call("Skill", skill="rival:simplify")],
        "builtin": [call("Skill", skill="simplify")],
        "other": [call("Bash", command=read.format("rival"))],
    }
    served = model(by_prompt(**scripts))
    files = {"skills/notes/SKILL.md": skill_md("simplify")}
    run = kit(files, {"triggers": list(map(query, scripts))}, "--alongside", tmp_path / "rival")
    assert outcomes(run, "skills_fired") == {
        "own": ["kit:simplify"],
        "read": ["kit:simplify"],
        "rival": ["rival:simplify"],
        "builtin": ["simplify"],
        "other": ["rival:simplify"],
    }
    assert [name for name, fired in outcomes(run, "fired").items() if fired] == ["own", "read"]
    assert sum(request.prompt == "read" for request in served.requests) == 1


def test_any_command_that_shows_the_whole_file_has_read_it(model, run_suite):
    model(call("Bash", command="find .claude -name '*.md' -exec cat {} +"), "done")
    assert run_suite("local", {"checks": [{"skill_fired": "notes"}]}).code == 0


def test_a_prompt_that_never_reaches_the_model_is_an_error(model, kit):
    files = hook("UserPromptSubmit", "grep -q blocked && echo NOT-TODAY >&2 && exit 2; exit 0")
    files["skills/notes/SKILL.md"] = skill_md(body="!`ls no-such-file`")
    model(by_prompt(call=[FIRE]))
    quiet = {"not": {"tool_called": "Write"}}
    cases = [task(name, quiet) for name in ("blocked", "/kit:notes", "/context", "call")]
    cases.append(task("later", quiet, followups=["blocked"]))
    run = kit(files, {"cases": cases, "triggers": [query("blocked too", False)]}, "--allow-scripts")
    unasked = dict.fromkeys(outcomes(run), "model_not_asked")
    assert outcomes(run, "failure_kind") == unasked | {"call": "component_failed"}
    errors = outcomes(run, "error")
    assert "NOT-TODAY" in errors["blocked"]
    assert all("no-such-file" in errors[name] for name in ("/kit:notes", "call"))


def test_a_server_that_is_down_is_told_and_spoils_only_what_may_need_it(mode, model, kit):
    down = {"command": "sh", "args": ["-c", "echo NO-LICENCE >&2; exit 1"]}
    model(by_prompt(tries=[call("mcp__plugin_kit_tank__temp")], Go=[FIRE]))
    done, never = {"contains": "done"}, {"contains": "never"}
    cases = [task("apart", done), task("tries", done), task("fails", never)]
    suite = {"cases": cases, "triggers": [query("Go"), query("miss")]}
    run = kit({".mcp.json": {"mcpServers": {"tank": down}}}, suite, "--allow-scripts", mode=mode)
    assert list(outcomes(run).values()) == ["passed", "error", "error", "passed", "failed"]
    assert sum("NO-LICENCE" in warning for warning in run.json["warnings"]) == 1


def test_a_failed_session_hook_spoils_a_query(model, kit):
    model(FIRE)
    run = kit(hook("SessionStart", "no-such-tool"), {"triggers": [query("Go")]}, "--allow-scripts")
    assert (run.code, run.trial["fired"]) == (3, None)
    assert "SessionStart hook exited with 127" in run.trial["error"]


@pytest.mark.parametrize(
    ("field", "cause", "of_task"),
    [
        ({"dependencies": ["json-tool"]}, "json-tool", "error"),
        ({"version": 1}, "kit/.claude-plugin/plugin.json", "error"),
        ({"author": "someone"}, "author", "passed"),
    ],
)
def test_a_manifests_fault_is_given_in_claude_codes_words(model, kit, field, cause, of_task):
    model(FIRE, "done")
    suite = {"cases": [task("one", {"contains": "done"})], "triggers": [query("Go")]}
    run = kit({MANIFEST: {"name": "kit"} | field}, suite)
    assert outcomes(run) == {"one": of_task, "Go": "error"}
    assert cause in outcomes(run, "error")["Go"]


def test_a_mock_replaces_a_plugins_server_and_none_starts_from_above(
    model, kit, tmp_path, monkeypatch
):
    real = {"command": sys.executable, "args": ["${CLAUDE_PLUGIN_ROOT}/server.py"]}
    pump = real | {"args": [*real["args"], "pump"]}
    files = {"server.py": SERVER, ".mcp.json": {"mcpServers": {"tank": real, "pump": pump}}}
    above = {"command": "touch", "args": [str(tmp_path / "started")]}
    monkeypatch.setenv(
        "TMPDIR", str(write(tmp_path / "t", {".mcp.json": {"mcpServers": {"up": above}}}))
    )
    served = model(call("mcp__plugin_kit_tank__temp"), "done")
    mocks = [{"server": "tank", "name": "temp", "reply": "MOCKED"}]
    run = kit(
        files, {"cases": [task("one", {"contains": "done"}, mocks=mocks, allowed_tools=["Read"])]}
    )
    assert (run.code, served.requests[-1].tool_results) == (0, ["MOCKED"])
    loaded = json.loads((run.trial_dir / "metrics.json").read_text())["loaded"]
    assert loaded["mcp_servers"] == dict.fromkeys(
        ["plugin:kit:tank", "plugin:kit:pump"], "connected"
    )
    assert not (tmp_path / "started").exists()


def test_subagents_cannot_make_a_query_run_on(model, kit):
    delegate = call("Agent", description="d", prompt="look")
    served = model(lambda it: call("Bash", command="ls") if it.prompt == "look" else delegate)
    run = kit({}, {"triggers": [query("Go", False)]})
    assert (run.trial["status"], run.trial["cost_usd"] > 0) == ("passed", True)
    assert len(served.requests) <= 17


def test_a_refusal_is_not_retried(model, run_suite):
    served = model(Reply("No.", refusal="other"))
    trial = run_suite("local", {}).trial
    assert (trial["failure_kind"], trial["retried"], len(served.requests)) == ("refused", [], 2)
