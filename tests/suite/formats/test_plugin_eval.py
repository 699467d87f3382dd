import shutil

import pytest

from runner.errors import SuiteError
from runner.suite import checks as c
from runner.suite import imported
from runner.suite.load import load_suite
from tests.support import write

ANSWER = c.Target()


@pytest.fixture
def plugin(tmp_path):
    files = {
        ".claude-plugin/plugin.json": {"name": "poems"},
        "evals/rain/prompt.md": "---\r\nruns: 2\r\n---\r\nWrite about rain.\r\n",
        "evals/rain/graders/calm.md": "---\ntype: llm\nweight: 0.5\n---\nIt is calm.\n",
    }
    return write(tmp_path / "poems", files)


def test_a_case_is_put_together_from_its_files(plugin):
    case_yaml = """
schema_version: "1.1"
name: rain-haiku
runs: 9
execution: {prompt: Overridden, allowed_tools: [Write], timeout_seconds: 60, env: {EVAL_A: b}}
context: {scaffold_script: scaffold.sh, history_file: past.jsonl, add_dirs: [docs]}
graders:
  - {name: a, type: tool_used, tool: Skill, input_match: haiku, max: 0}
  - {name: b, type: tool_order, before: Read, arm: with-only,
     after: {tool: Write, input_match: poem}}
  - {name: c, type: file_exists, path: "*.tmp", exists: false}
  - {name: d, type: regex, pattern: rain, match: "count:2", target: {source: file, path: p.md}}
  - {name: e, type: baseline, baseline_file: good.jsonl, criteria: As brief}
"""
    folder = write(
        plugin / "evals/rain",
        {
            "case.yaml": case_yaml,
            "scaffold.sh": "touch ran\n",
            "past.jsonl": "{}",
            "good.jsonl": '{"good": 1}',
            "docs/a.md": "",
            "graders/dry.md": "---\ntype: regex\nmatch: not_contains\ntarget: files\n---\nsun\\b\n",
        },
    )
    suite = load_suite(plugin)
    (case,) = suite.cases
    assert (suite.format, suite.skill, folder in suite.sources) == ("plugin-eval", plugin, True)
    assert (case.id, case.prompt, case.runs) == ("rain-haiku", "Write about rain.", 2)
    assert (case.timeout, case.max_turns, case.allowed_tools) == (60, 10, ("Write",))
    assert (case.setup[0].text, case.history) == ("touch ran\n", folder / "past.jsonl")
    assert (case.files[0].source, case.env) == (folder / "docs", {"EVAL_A": "b"})
    never, order, absent, twice, baseline, calm, dry = case.checks
    assert (never.min, never.max, never.call.input_pattern, never.skill_arm_only) == (
        0,
        0,
        "haiku",
        True,
    )
    assert order.first_calls and order.skill_arm_only and order.calls[1].input_pattern == "poem"
    assert absent == c.FileExists(name="c", path="*.tmp", created=True, negate=True)
    assert (twice.count, twice.target.path) == (2, "p.md")
    assert (baseline.reference, "As brief" in baseline.criteria) == ('{"good": 1}', True)
    assert calm == c.Judge(name="calm", criteria="It is calm.", weight=0.5, target=ANSWER)
    assert (dry.pattern, dry.negate, dry.target.source) == (r"sun\b", True, "created_paths")
    assert load_suite(folder / "prompt.md").cases == load_suite(folder).cases == suite.cases


def test_mocks_are_gathered_and_what_they_expect_is_checked(plugin):
    listed = {
        "tools": [{"name": "get", "description": "Gets", "inputSchema": {"required": ["id"]}}]
    }
    reply = "{{file:fixtures/head.txt}} {{input.id}} {{file:fixtures/{input.id}.json}}"
    expect = "{row.n: number, row.k: [a], id: /^x/i}"
    files = {
        "mocks/db/get.md": reply,
        "mocks/db/fixtures/head.txt": "Row",
        "mocks/db/fixtures/7.json": "seven",
        "mocks/db/_tools.json": listed,
        "mocks/db/put.md": "---\nexpect: {id: string}\n---\nshared",
        "rain/mocks/db/put.md": f"---\nerror: true\nexpect: {expect}\n---\nown",
    }
    write(plugin / "evals", files)
    (case,) = load_suite(plugin).cases
    get, put = case.mocks
    assert get.reply == "Row {{input.id}} {{file:fixtures/{input.id}.json}}"
    assert (get.files, get.description) == ({"fixtures/7.json": "seven"}, "Gets")
    assert (put.reply, put.is_error) == ("own", True)
    _, expects = case.checks
    assert expects.call.name == "mcp__db__put"
    assert expects.call.arguments == {
        "row": {"n": {"$type": "number"}, "k": {"$in": ["a"]}},
        "id": {"$pattern": "^x", "$flags": "i"},
    }


def test_a_scaffold_that_looks_beside_itself_keeps_its_folder_even_when_imported(plugin):
    files = {
        "rain/case.yaml": "context: {scaffold_script: make.sh}",
        "rain/make.sh": 'source "$(dirname "$0")/../shared.sh"',
        "shared.sh": "touch a",
    }
    imported.add(load_suite(write(plugin / "evals", files)), "kept")
    shutil.rmtree(plugin / "evals")
    (script,) = load_suite("kept").cases[0].setup
    assert (script.name, (script.folder / "shared.sh").read_text()) == ("rain/make.sh", "touch a")


def test_the_plugin_under_test_is_not_left_on_the_case_for_the_baseline_to_get(plugin):
    files = {
        "prompt.md": "---\nplugins: [stub, ../..]\n---\nGo",
        "stub/.claude-plugin/plugin.json": {},
    }
    folder = write(plugin / "evals/rain", files)
    suite = load_suite(folder)
    assert (suite.skill, suite.cases[0].plugins) == (plugin, (folder / "stub",))


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("rain/graders/x.md", "It is calm.", r"x\.md:1: a grader needs frontmatter"),
        (
            "rain/graders/x.md",
            "---\nweight: 1\ntype: script\n---\n",
            r"x\.md:3: type: unknown check",
        ),
        ("rain/graders/x.md", "---\ntype: llm\n---\n", "is missing or empty"),
        ("rain/prompt.md", "---\nmax_trns: 1\n---\nGo", r"prompt\.md:2.*Did you mean 'max_turns'"),
        ("rain/prompt.md", "", "has no prompt"),
        ("sun/case.yaml", "execution: {prompt: Go}", "has no grader"),
        ("sun/prompt.md", "Go", "has no grader"),
        ("mocks/db/get.md", "---\ntype: agent\n---\nPlay", "a model plays"),
    ],
)
def test_what_cannot_be_run_as_written_is_refused(plugin, name, text, said):
    write(plugin / "evals", {name: text})
    with pytest.raises(SuiteError, match=said):
        load_suite(plugin)
