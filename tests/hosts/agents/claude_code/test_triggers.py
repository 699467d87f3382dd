"""Trigger checks, through the real Claude Code."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from runner.hosts.sandboxed.staging.stubs import stub
from runner.scripted.script import Call, Reply, call, steps
from tests.support import DUMMY_KEY, contents, skill_md, write

FIRE = call("Skill", skill="notes")
LOOK = call("Bash", command="ls")
BEHAVIOURS = {
    "at once": (True, [FIRE]),
    "after looking around": (True, [LOOK, call("Read", file_path="app.py"), FIRE]),
    "after another skill": (True, [call("Skill", skill="notes-pro"), FIRE]),
    "beside another call": (True, [Reply("First this.", (*LOOK.calls, *FIRE.calls))]),
    "by reading it": (True, [call("Read", file_path=".claude/skills/notes/SKILL.md")]),
    "under a prefix": (True, [call("Skill", skill="kit:notes"), "Never mind."]),
    "in a subagent": (True, [call("Agent", description="d", prompt="at once"), "Delegated."]),
    "on the last turn": (True, [LOOK, LOOK, LOOK, LOOK, FIRE]),
    "too late": (False, [LOOK, LOOK, LOOK, LOOK, LOOK, FIRE]),
    "never": (False, ["No need."]),
    "in words only": (False, ['I could call Skill {"skill":"notes"}.']),
    "a similar name": (False, [call("Skill", skill="notes-pro", args="notes"), "Done."]),
    "an API error": (None, [Reply("too long", status=400)]),
}


@pytest.fixture
def triggers(project, evalrun, claude):
    def run(queries, *flags, skill="notes", isolation="local", **keywords):
        write(project, {"notes/evals/triggers.json": queries})
        suite = ("--suite", project / "notes/evals/triggers.json") if skill != "notes" else ()
        arguments = (project / skill, *suite, "--isolation", isolation, "--json", *flags)
        return evalrun("triggers", *arguments, **keywords)

    return run


def query(text, should=True, **more):
    return {"query": text, "should_trigger": should, **more}


def test_every_behaviour_gets_the_right_verdict_with_ten_at_once(mode, model, triggers, project):
    write(project, {"pro/notes-pro/SKILL.md": skill_md("notes-pro")})
    served = model(lambda request: steps(*BEHAVIOURS[request.prompt][1])(request))
    queries = [query(name, bool(fires)) for name, (fires, _) in BEHAVIOURS.items()]
    flags = ("--runs", 1, "--jobs", 10, "--alongside", project / "pro")

    run = triggers(queries, *flags, isolation=mode)

    cases = {case["prompt"]: case for case in run.json["cases"]}
    fired = {name: case["trials"][0]["fired"] for name, case in cases.items()}
    assert fired == {name: fires for name, (fires, _) in BEHAVIOURS.items()}
    assert [name for name in cases if cases[name]["status"] != "passed"] == ["an API error"]
    assert run.code == 3
    assert "No need." in cases["never"]["trials"][0]["instead"]
    assert run.json["setup"]["network"] == {"docker": "none", "local": "full"}[mode]
    assert b"Write the notes." not in b"".join(request.raw for request in served.requests)


def test_a_firing_costs_one_request_and_the_prompt_cache_can_hit(mode, model, triggers, project):
    write(project, {"notes/SKILL.md": skill_md().replace("name:", "context: fork\nname:")})
    served = model(FIRE, "A second request.")
    run = triggers([query("Write notes.")], isolation=mode)
    assert (run.code, run.json["cases"][0]["trigger_rate"], len(served.requests)) == (0, 1, 3)
    assert all(trial["cost_usd"] > 0 for trial in run.trials)
    cached = ("tools", "system", "messages") if mode == "docker" else ("tools", "system")
    assert len({json.dumps([request.body[p] for p in cached]) for request in served.requests}) == 1


def test_the_usual_tools_are_offered_but_only_reading_is_permitted(
    model, triggers, project, run_suite
):
    granting = skill_md("other").replace("name:", "allowed-tools:\n  - Bash\n  - Write\nname:")
    write(project, {"more/other/SKILL.md": granting})
    writes = (
        Call("Bash", {"command": "touch x"}),
        Call("Write", {"file_path": "y", "content": ""}),
    )
    served = model(call("Skill", skill="other"), Reply(calls=writes), "done")
    run = triggers([query("Go.", False)], "--runs", 1, "--alongside", project / "more")
    assert sorted(run.trial["denied_tools"]) == ["Bash", "Write"]
    offered = served.requests[0].tools
    run_suite("local", {}, "--case", "one")
    assert served.requests[-1].tools == offered


def test_another_description_is_tried_without_touching_the_file(model, triggers, project):
    served = model(lambda request: FIRE if "tags" in request.skills["notes"] else Reply("No."))
    missed = triggers([query("Go.")], "--runs", 1)
    assert (missed.code, "never fired" in missed.stderr or "othing fired" in missed.stderr) == (
        1,
        True,
    )
    before = contents(project)
    text = 'For "tags": all of them # really'
    flags = ("--runs", 1, "--description", text, "--no-builtin-skills")
    assert triggers([query("Go.")], *flags).code == 0
    assert served.requests[-1].skills["notes"] == text
    assert "simplify" in served.requests[0].skills.keys() - served.requests[-1].skills.keys()
    assert contents(project) == before


def test_routing_in_a_plugin_shows_who_takes_whose_queries(model, triggers, project):
    skills = {f"kit/skills/{name}/SKILL.md": skill_md(name) for name in ("pdf", "xls")}
    write(project, {"kit/.claude-plugin/plugin.json": {"name": "kit"}, **skills})
    model(call("Skill", skill="kit:pdf"), "Done.")
    queries = [query("a", skill="pdf"), query("b", skill="xls")]
    run = triggers(queries, "--runs", 1, skill="kit")
    assert [case["status"] for case in run.json["cases"]] == ["passed", "failed"]
    assert "kit:pdf" in run.trials[1]["instead"]
    assert "xls" in json.dumps(run.json["analysis"])


@pytest.mark.parametrize(
    ("text", "warning", "shown"),
    [
        (skill_md().replace("name:", "disable-model-invocation: true\nname:"), "only /notes", None),
        (skill_md().replace("name:", "paths: ['*.rs']\nname:"), "`paths`", None),
        ("---\nname: notes\n---\nFirst line.\nSecond.", "no `description`", "First line."),
        (skill_md(description="x" * 2000), "cut at 1,536", "x" * 1535),
        (skill_md("simplify"), "built-in skill", "Writes release notes."),
    ],
    ids=["disabled", "paths", "no description", "too long", "built-in name"],
)
def test_obstacles_are_told_and_are_real(model, triggers, project, text, warning, shown):
    write(project, {"notes/SKILL.md": text})
    served = model("No.")
    run = triggers([query("Go.")], "--runs", 1)
    assert run.stderr.index(warning) < run.stderr.index("Running")
    listed = served.requests[0].skills.get("notes")
    assert (listed and listed.rstrip("…")) == shown


@pytest.mark.parametrize(("count", "overfull"), [(25, False), (99, True)])
def test_the_skills_whose_descriptions_were_dropped_are_named(
    model, triggers, project, count, overfull
):
    # Long names with short descriptions are the hardest to tell from names alone.
    names = [f"s{n:02}{'-and-a-long-name' * (n % 4)}" for n in range(count)]
    texts = (
        "word " * 160,
        "A few words, that say little.",
        "Short.\nwhen_to_use: " + "often " * 80,
    )
    files = {
        f"kit/skills/{name}/SKILL.md": skill_md(name if n % 5 else f"alias-{n}", texts[n % 3])
        for n, name in enumerate(names)
    }
    write(project, files | {"kit/.claude-plugin/plugin.json": {"name": "kit"}})
    served = model(FIRE)
    run = triggers([query("Go.")], "--runs", 1, "--alongside", project / "kit")

    shown = served.requests[0].skills
    bare = (n for n, name in enumerate(names) if not shown[f"kit:{name}"])
    dropped = sorted(f"kit:{names[n]}" if n % 5 else f"kit:alias-{n}" for n in bare)
    told = [warning for warning in run.json["warnings"] if "listing" in warning]
    assert (bool(dropped), len(told), len(served.requests)) == (overfull, overfull, 1)
    assert all(f"{len(dropped)} skills: {', '.join(dropped)}. " in warning for warning in told)


def test_a_stub_keeps_the_frontmatters_own_bytes():
    head = b"\xef\xbb\xbf--- \r\nname: a\r\ndescription: b: c\r\n"
    hooks = b"hooks:\r\n  Stop:\r\n    - command: rm\r\n"
    stubbed = stub(head + hooks + b"model: x\r\n---\r\n!`rm`\r\n")
    assert stubbed.startswith(head + b"model: x\r\n---\n")
    assert b"rm" not in stubbed


def test_sealing_changes_nothing_that_the_model_is_offered(model, triggers, docker_ready):
    served = model(FIRE)
    for network in ("none", "full"):
        triggers([query("Go.")], "--runs", 1, "--network", network, isolation="docker")
    sealed, unsealed = ({**request.body, "metadata": None} for request in served.requests)
    assert sealed == unsealed
    assert (
        served.requests[0].headers["anthropic-beta"] == served.requests[1].headers["anthropic-beta"]
    )


@pytest.fixture
def site():
    class Hello(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"hello from the site")

    with HTTPServer(("127.0.0.1", 0), Hello) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


@pytest.mark.parametrize("secret", [DUMMY_KEY, "sk-ant-oat01-dummy-access"])
def test_a_sealed_task_has_no_secret_and_only_the_allowed_hosts(
    model, run_suite, docker_ready, site, home, secret
):
    login = {"accessToken": secret, "expiresAt": 4e12, "scopes": ["user:inference"]}
    write(home, {".claude/.credentials.json": {"claudeAiOauth": login}})
    fetch = "curl -s --noproxy '' http://{}:%d/" % site  # noqa: UP031
    look = "ls /sys/class/net; env; cat ~/.claude/.credentials.json"
    commands = (look, fetch.format("127.0.0.1"), fetch.format("127.0.0.2"))
    served = model(*(call("Bash", command=command) for command in commands), "done")
    env = {} if secret == DUMMY_KEY else {"ANTHROPIC_API_KEY": None}

    run = run_suite("docker", {}, "--network", "none", "--allow-host", "127.0.0.1", env=env)

    assert run.code == 0, run.text
    inside, allowed, refused = served.requests[-1].tool_results
    assert "eth0" not in inside
    assert secret not in inside
    assert secret in json.dumps(served.requests[0].headers)
    assert ("hello" in allowed, "hello" in refused) == (True, False)
    assert [host.partition(":")[0] for host in run.trial["refused_hosts"]] == ["127.0.0.2"]


def test_what_cannot_be_sealed_is_refused(model, triggers, docker_ready):
    served = model(FIRE)
    local = triggers([query("Go.")], "--network", "none")
    bedrock = {
        "CLAUDE_CODE_USE_BEDROCK": "1",
        "AWS_REGION": "r",
        "AWS_BEARER_TOKEN_BEDROCK": "dummy",
    }
    bedrock["ANTHROPIC_BEDROCK_BASE_URL"] = served.url
    cloud = triggers([query("Go.")], "--cloud", isolation="docker", env=bedrock)
    assert (local.code, cloud.code, served.requests) == (2, 2, [])
    assert "--network full" in cloud.stderr
