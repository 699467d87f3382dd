"""Other tools' suites, run as they are through the real Claude Code against the scripted model."""

import json
import subprocess
from pathlib import Path

import pytest

from runner.scripted.judge import with_judge
from runner.scripted.script import Reply, call
from tests.support import skill_md, write

MOCK = "mcp__plugin_poems_weather__forecast"
SCAFFOLD = """\
set -e
source "$(dirname "$0")/../shared.sh"
test -z "$(ls)"
cp -R "$(dirname "$0")/fixture/." .
sign
dirname "$0" > ~/where
"""
CASE = f"""\
schema_version: "1.1"
name: rain
runs: 1
execution: {{allowed_tools: [Bash, Write], env: {{EVAL_CITY: Oslo}}}}
context: {{scaffold_script: scaffold.sh, history_file: past.jsonl}}
graders:
  - {{name: fired, type: tool_used, tool: Skill, input_match: haiku}}
  - {{name: order, type: tool_order, before: {MOCK}, after: Write}}
  - {{name: made, type: file_exists, path: poem.md, weight: 2}}
  - {{name: scaffolded, type: file_exists, path: theme.txt, weight: 3}}
  - {{name: asked, type: regex, pattern: Oslo.*drizzle, target: mock_calls}}
  - {{name: as-good, type: baseline, baseline_file: good.jsonl, criteria: 'It says "done"'}}
"""


def past(*turns):
    """A Claude Code session file."""
    lines = []
    for number, (role, text) in enumerate(turns):
        line = {
            "type": role,
            "uuid": f"00000000-0000-4000-8000-{number + 1:012}",
            "parentUuid": lines[-1]["uuid"] if lines else None,
            "sessionId": "11111111-1111-4111-8111-111111111111",
            "timestamp": f"2026-01-01T00:00:0{number}.000Z",
            "message": {"role": role, "content": [{"type": "text", "text": text}]},
        }
        lines.append(line)
    return "".join(json.dumps(line) + "\n" for line in lines)


PLUGIN = {
    ".claude-plugin/plugin.json": {"name": "poems"},
    ".mcp.json": {"mcpServers": {"weather": {"command": "false"}}},
    "skills/haiku/SKILL.md": skill_md("haiku", "Writes haiku."),
    "evals/shared.sh": 'sign() { echo "for $EVAL_CITY" >> theme.txt; }',
    "evals/mocks/weather/forecast.md": "---\nexpect: {city: string}\n---\n{{input.city}}: drizzle",
    "evals/rain/case.yaml": CASE,
    "evals/rain/prompt.md": "Write the poem.",
    "evals/rain/scaffold.sh": SCAFFOLD,
    "evals/rain/fixture/theme.txt": "rain\n",
    "evals/rain/past.jsonl": past(("user", "My name is Basho."), ("assistant", "Hello.")),
    "evals/rain/good.jsonl": past(("user", "Write the poem."), ("assistant", "It is done.")),
    "evals/rain/graders/brief.md": '---\ntype: llm\nweight: 0.5\n---\nIt says "done".',
    "evals/rain/graders/poem.md": (
        "---\ntype: regex\ntarget: {source: file, path: poem.md}\n---\n^rain\\sfor Oslo"
    ),
    "evals/wrong-input/prompt.md": "---\nruns: 1\n---\nAsk by number.",
    "evals/wrong-input/graders/done.md": "---\ntype: regex\n---\ndone",
}


def verdicts(done, case):
    (trial,) = case["trials"]
    graded = json.loads(Path(done.json["run_dir"], trial["dir"], "grading.json").read_text())
    return {each["text"]: each["passed"] for each in graded["expectations"]}


def repository(root, files):
    subprocess.run(["git", "init", "--quiet", write(root, files)], check=True)
    return root


def poet(request):
    if request.prompt == "Ask by number.":
        return Reply("done") if request.step else call(MOCK, city=7)
    replies = (
        call("Skill", skill="poems:haiku"),
        call(MOCK, city="Oslo"),
        call("Bash", command='cat theme.txt; ls "$(cat ~/where)" 2>&- || true'),
        call("Write", file_path="poem.md", content="".join(request.tool_results[-1:])),
        Reply(f"It is done, {request.prompt.removeprefix('My name is ')}"),
    )
    return replies[request.step - 1]


def test_a_plugin_eval_folder_runs_with_every_kind_of_grader(mode, model, evalrun, tmp_path):
    root = repository(tmp_path / "market", {"README.md": "Not for the agent."})
    plugin = write(root / "poems", PLUGIN)
    model(with_judge(poet))
    flags = ["--allow-scripts"] if mode == "local" else []
    done = evalrun(mode, "--suite", plugin, "--json", *flags)
    rain, wrong = done.json["cases"]
    assert verdicts(done, rain) == {
        **dict.fromkeys(("fired", "order", "made", "asked", "as-good", "brief", "poem"), True),
        "scaffolded": False,
        'Every call to mcp__weather__forecast is one with {"city":{"$type":"string"}}': True,
    }, done.stderr
    assert (done.code, rain["status"], round(rain["score"], 3)) == (1, "failed", 0.714)
    folder = Path(done.json["run_dir"], rain["trials"][0]["dir"])
    assert (folder / "artifacts/poem.md").read_text() == "rain\nfor Oslo"
    assert "It is done, Basho." in (folder / "messages.jsonl").read_text()
    assert (wrong["status"], wrong["score"]) == ("failed", 0)


@pytest.mark.slow
def test_a_bmad_suite_runs_with_its_overlays_in_order(docker_ready, model, evalrun, tmp_path):
    evals = [
        {"id": "A1", "prompt": "Read docs/idea.txt", "files": ["docs/idea.txt"]},
        {"id": "a1", "input": "Read", "state_prefix": "So far."},
        {"id": "../B 2", "prompt": "Read"},
    ]
    claims = ("case+shared+idea", "all+shared+idea", "case+shared+idea")
    for case, claim in zip(evals, claims, strict=True):
        case["expectations"] = [f'It says "{claim}"']
    files = {
        "a.txt": "project",
        "docs/idea.txt": "idea",
        "src/brief/SKILL.md": skill_md("brief"),
        "evals/brief/evals.json": {"skill_name": "brief", "evals": evals},
        "evals/brief/triggers.json": [{"query": "A brief, please", "should_trigger": True}],
        "evals/brief/setup/a.txt": "all",
        "evals/brief/setup/b.txt": "shared",
        "evals/brief/setup/.claude/skills/helper/SKILL.md": skill_md("helper"),
        "evals/brief/A1/setup/a.txt": "case",
    }
    root = repository(tmp_path / "bmad", files)

    def agent(request):
        if request.prompt == "A brief, please":
            return call("Skill", skill="brief")
        if not request.step:
            return call("Bash", command="paste -d+ a.txt b.txt docs/idea.txt; ls")
        return Reply(f"{request.tool_results[0]} {'helper' in request.skills}")

    model(with_judge(agent))
    done = evalrun("docker", "--suite", root / "evals/brief", "--runs", 1, "--json")
    assert {case["id"]: case["status"] for case in done.json["cases"]} == {
        "A1": "passed",
        "a1": "passed",
        "../B 2": "failed",
        "trigger-1": "passed",
    }, done.stderr
    run = Path(done.json["run_dir"])
    folders = [(run / trial["dir"]).resolve() for trial in done.trials]
    assert len({str(folder).lower() for folder in folders if run.resolve() in folder.parents}) == 4
    said = (folders[0] / "messages.jsonl").read_text()
    assert "True" in said and "evals" not in said.partition("case+shared+idea")[2]


def test_a_routing_query_fails_where_its_loser_fires(model, evalrun, tmp_path):
    fired = {"won": ["walks"], "both": ["walks", "maps"], "quiet": [], "second": ["maps"]}
    winner = {"expected_skill": "walks", "should_not_trigger": "maps"}
    neither = {"expected_skill": None, "should_not_trigger": ["walks", "maps"]}
    labels = (winner, winner, neither, neither)
    queries = [
        {"id": id_, "prompt": id_, **label} for id_, label in zip(fired, labels, strict=True)
    ]
    files = {f"skills/{name}/SKILL.md": skill_md(name) for name in ("walks", "maps")}
    root = repository(tmp_path / "out", files | {"evals/routing.json": {"test_cases": queries}})

    def route(request):
        rest = fired[request.prompt][request.step :]
        return call("Skill", skill=rest[0]) if rest else Reply("done")

    model(route)
    cases = evalrun("triggers", root, "--isolation", "local", "--runs", "1", "--json").json["cases"]
    assert [case["status"] for case in cases] == ["passed", "failed", "passed", "failed"]
    assert cases[1]["reason"].startswith("It fired without maps in 0 of 1 run")
    assert cases[3]["reason"].startswith("It or maps fired in 1 of 1 run")
