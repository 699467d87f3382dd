"""evalrun against plain `claude -p`, on generated skills and plugins.

The model must be shown the same, and the same skill must count as fired. Each difference that is
allowed here is listed in docs/reference/plugins.md.
"""

import json
import os
import re
import subprocess
from difflib import unified_diff

import pytest

from runner.hosts.agents.claude_code.agent import CLAUDE_CODE
from runner.sandbox.project.selection import Selection
from runner.sandbox.project.snapshot import GIT_IDENTITY, take_snapshot
from tests.hosts.agents.claude_code.generated import chooser, generate
from tests.support import write

OF_THE_MACHINE = re.compile(r" ?- (Shell|OS Version):")
HOOK_OUTPUT = re.compile(r'(?<=startup hook success: )[^\\"]*')
SESSION = "x-claude-code-session-id"


def run_plainly(claude, made, folder, *flags):
    """On the user's own files: plugins by their paths, and lone skills through a link."""
    home = write(folder / "home", {".gitconfig": GIT_IDENTITY})
    workspace = take_snapshot(
        Selection(), folder / "workspace", git_excludes=CLAUDE_CODE.layout.git_excludes
    )
    for skill in made.lone_skills:
        (workspace / ".claude/skills").mkdir(parents=True, exist_ok=True)
        (workspace / ".claude/skills" / skill.name).symlink_to(skill)
    command = [claude, "-p", "--verbose", "--output-format=stream-json", *flags]
    command += [f"--plugin-dir={plugin}" for plugin in made.plugins]
    env = {name: value for name, value in os.environ.items() if name != "CLAUDE_CONFIG_DIR"}
    env |= {"HOME": str(home), "IS_SANDBOX": "1", "CLAUDE_CODE_MCP_STARTUP_WAIT_MS": "30000"}
    stream = subprocess.check_output(command, cwd=workspace, env=env, input=b"Go.")
    return next(it for it in map(json.loads, stream.splitlines()) if it.get("subtype") == "init")


def shown(request):
    """The request as lines, without what differs by folder or by run."""
    parts = ("model", "tools", "system", "messages")
    text = json.dumps([request.body[part] for part in parts], indent=0, sort_keys=True)
    text = re.sub(r"(?<![\w}])/[\w./-]*/plugins/(?:My_)?(aqua|rival)(?:\.kit)?", r"<\1>", text)
    text = re.sub(r"(?<![\w}.~])(?:/[\w./-]*)?/(workspace|home(?:/agent)?)\b", "<folder>", text)
    text = re.sub(r"projects/[\w-]+|toolu_\d+|cch=\w+|\b[0-9a-f]{17}\b", "<id>", text)
    said = iter(sorted(HOOK_OUTPUT.findall(text)))  # Hooks run side by side.
    text = HOOK_OUTPUT.sub(lambda _: next(said), text)
    # The limit on a background command is longer where the prompt comes as a stream.
    text = re.sub(r"\b(600000|1800000)\b|(10|30) minutes", "<limit>", text)
    return [line for line in re.split(r"\\n|\n", text) if not OF_THE_MACHINE.match(line)]


def compare(seed, mode, claude, model, evalrun, tmp_path):
    made = generate(tmp_path / "repository", seed)
    subprocess.run(["git", "init", "--quiet", made.root], check=True)
    served = model(chooser(made))
    usual = ["--exclude-dynamic-system-prompt-sections"] if mode == "local" else []
    init = run_plainly(
        claude, made, tmp_path / "task", "--permission-mode=bypassPermissions", *usual
    )
    plain = list(served.requests)
    reading = ("--permission-mode=dontAsk", "--allowedTools=Read,Skill")
    run_plainly(claude, made, tmp_path / "query", *reading, *usual)
    plain_query = served.requests[len(plain)]
    fired = any(b"BODY0" in request.raw for request in plain[1:])
    is_unknown = b"Unknown skill" in plain[-1].raw

    suite = {
        "cases": [{"id": "task", "prompt": "Go.", "checks": [{"skill_fired": True}]}],
        "triggers": [{"id": "query", "query": "Go.", "should_trigger": True}],
    }
    write(tmp_path, {"suite.json": suite, "empty/.git/HEAD": ""})
    flags = ["--skill", made.skills[0], "--project", tmp_path / "empty", "--runs", 1, "--jobs", 1]
    flags += [word for path in made.alongside for word in ("--alongside", path)]
    flags += ["--allow-scripts"] if mode == "local" else []
    run = evalrun(mode, "--suite", tmp_path / "suite.json", "--json", *flags)

    task, query = run.trials
    errors = [trial["error"] for trial in run.trials if trial["error"]]
    if errors:  # Only with Claude Code's own cause, and never in place of a firing.
        assert (fired, query["fired"] and not is_unknown) in ((False, None), (False, False)), errors
        causes = [it["message"].split(" — ")[0] for it in init.get("plugin_errors", [])]
        assert all(any(cause in error for cause in causes) for error in errors), errors
        return []
    assert (task["status"] == "passed") is fired
    assert query["fired"] is fired or is_unknown
    of_task, of_query = (
        [it for it in served.requests if it.headers[SESSION] == trial["session_id"]]
        for trial in run.trials
    )
    return [*zip(plain, of_task, strict=True), (plain_query, of_query[0])]


def differences(pairs):
    diffs = (unified_diff(*map(shown, pair), lineterm="", n=0) for pair in pairs)
    return "\n".join(line for diff in diffs for line in diff)


def seeds(mode, count, quick):
    marks = {True: (), False: pytest.mark.slow}
    return [pytest.param(mode, seed, marks=marks[seed in quick]) for seed in range(count)]


@pytest.mark.parametrize(
    ("mode", "seed"),
    [*seeds("local", 200, (12, 17, 88)), *seeds("docker", 20, (5,))],
    indirect=["mode"],
)
def test_the_same_is_shown_and_the_same_fires(mode, seed, claude, model, evalrun, tmp_path):
    pairs = compare(seed, mode, claude, model, evalrun, tmp_path)
    found = differences(pairs)
    assert not found, found
