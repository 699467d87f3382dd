import pytest

from runner.suite import checks as c
from runner.suite.model import DirectCall, Kind, McpServer, PastTurn
from tests.suite.reading import load, only_case, own, problems, refusal, theirs
from tests.support import write


def test_evalruns_own_format_can_say_everything(tmp_path):
    write(tmp_path, {"past.jsonl": "{}", "tools/.claude-plugin/plugin.json": {"name": "tools"}})
    suite = load("""
        name: all
        packages: {apt: jq, pip: [pypdf==5.1]}
        include: {git_history: yes}
        network: none
        allow_hosts: [pypi.org]
        defaults:
          timeout: 5m
          env: {A: 1, B: 2}
          setup: git init
          checks: [max_turns: 9]
        cases:
          - id: 1.10
            prompt: no
            followups: [and then?]
            tags: [a, b]
            env: {B: 3.0}
            setup: {run: make, timeout: 9}
            teardown: make clean
            runs: 5
            pass_rate: 0.8
            pass_score: 0.5
            model: haiku
            max_turns: 20
            allowed_tools: Read, Bash(git log, git diff)
            disallowed_tools: [WebFetch]
            append_system_prompt: Be brief.
            history: past.jsonl
            plugins: tools
            mcp_servers: {db: {command: db-server, args: [--port, 80]}}
            mocks: [{server: mail, name: send, reply: {ok: true}}]
            checks: [contains: x]
    """)
    (case,) = suite.cases
    assert (suite.name, suite.format, suite.network) == ("all", "evalrun", "none")
    assert (suite.packages.apt, suite.packages.pip) == (("jq",), ("pypdf==5.1",))
    assert suite.include.git_history and suite.allow_hosts == ("pypi.org",)
    assert (case.id, case.prompt, case.followups) == ("1.10", "no", ("and then?",))
    assert (case.kind, case.timeout, case.env) == (Kind.TASK, 300, {"A": "1", "B": "3.0"})
    assert case.setup == (c.Script(text="git init"), c.Script(text="make", timeout=9))
    assert case.teardown == (c.Script(text="make clean"),)
    assert case.checks == (c.MaxTurns(turns=9), c.Contains(text="x"))
    assert (case.runs, case.pass_rate, case.pass_score, case.max_turns) == (5, 0.8, 0.5, 20)
    assert case.allowed_tools == ("Read", "Bash(git log, git diff)")
    assert (case.history, case.plugins) == (tmp_path / "past.jsonl", (tmp_path / "tools",))
    assert case.mcp_servers == {"db": McpServer(command="db-server", args=("--port", "80"))}
    assert case.mocks[0].reply == '{"ok": true}'


@pytest.mark.parametrize(
    ("top", "keys", "kind"),
    [
        ({}, {}, Kind.TASK),
        ({"server": {"url": "http://localhost:1"}}, {}, Kind.MCP_HOST),
        ({"server": {"command": "s"}}, {"call": {"tool": "add"}}, Kind.MCP_DIRECT),
        ({"base_url": "http://localhost:1"}, {}, Kind.BROWSER),
        ({}, {"start_page": "/a"}, Kind.BROWSER),
        ({"defaults": {"apps": ["Notes"]}}, {}, Kind.COMPUTER),
        ({}, {"externalHost": {"driver": "anthropic.claude.chat.desktop-app.macos"}}, Kind.DESKTOP),
    ],
)
def test_what_a_case_needs_decides_its_kind(top, keys, kind):
    assert only_case(top | own(**keys)).kind is kind


def test_bmads_later_cases_join_the_prefix_to_the_input():
    case = only_case({"cases": [{"state_prefix": "So far", "input": "Go", "rubric": ["Went"]}]})
    assert case.prompt == "So far\n\nGo"


def test_dotnets_scenarios_keep_that_runners_meaning(tmp_path):
    write(tmp_path, {"t/App.csproj": ""})
    case = only_case(
        """
        scenarios:
          - name: Build
            prompt: p
            setup: {copy_test_files: true}
            assertions: [{type: output_contains, value: inputs}]
            expect_tools: [bash]
            max_turns: 4
        """,
        "t/eval.yaml",
    )
    assert [file.path for file in case.files] == ["App.csproj"]
    assert case.checks == (
        c.Contains(text="inputs", ignore_case=True),
        c.ToolCalled(call=c.CallPattern(name="Bash")),
        c.MaxTurns(turns=4),
    )


def test_another_tools_setup_note_never_reaches_a_shell():
    suite = load(theirs(setup="Remove the old build first", assertions=["A"]))
    assert suite.cases[0].setup == ()
    assert "taken as a note" in suite.warnings[0]


def test_browser_scenarios_weigh_tools_and_the_judge():
    expectations = {
        "toolCalls": ["add"],
        "forbiddenToolCalls": ["pay"],
        "postConditions": "In cart",
    }
    scenario = {"id": "a", "prompt": "p", "startPage": "/shop", "expectations": expectations}
    judged = {"id": "b", "prompt": "p", "expectations": {"toolCalls": [], "postConditions": "Ok"}}
    suite = load({"name": "shop", "baseUrl": "http://localhost:1", "scenarios": [scenario, judged]})
    both, one = suite.cases
    assert (both.kind, both.start_page, both.pass_score) == (Kind.BROWSER, "/shop", 0.7)
    assert both.checks == (
        c.ToolScore(expected=[{"name": "add"}], forbidden=[{"name": "pay"}], weight=0.4),
        c.Judge(criteria="In cart", weight=0.6, partial_credit=True),
    )
    assert [check.type for check in one.checks] == ["judge"]


def test_chromes_messages_become_a_prompt_and_a_past():
    messages = [
        {"role": "user", "type": "message", "content": "Book it"},
        {"role": "model", "type": "functioncall", "name": "book", "arguments": {"n": 3}},
        {"role": "user", "type": "functionresponse", "name": "book", "response": {"ok": True}},
    ]
    case = only_case([{"name": "A", "messages": messages, "expectedCall": None}])
    call = DirectCall(tool="book", arguments={"n": 3})
    assert (case.kind, case.prompt) == (Kind.BROWSER, "Book it")
    assert case.after_prompt == (PastTurn(role="tool", call=call, text='{"ok": true}'),)
    assert case.checks == (c.CallSequence(steps=()),)


def test_an_external_host_case_takes_every_expect_key(tmp_path):
    write(tmp_path, {"a.spec.ts-snapshots/s.txt": "id [UUID]"})
    host = {"driver": "anthropic.claude.cowork.desktop-app.macos", "timeoutMs": 60000}
    calls = [{"name": "a"}, {"name": "b", "required": False}, {"name": "c"}]
    expect = {
        "containsText": ["x", "y"],
        "matchesPattern": r"\d",
        "toolsTriggered": {"calls": calls, "order": "strict", "exclusive": True},
        "toolCallCount": {"exact": 2},
        "passesJudge": [{"rubric": "correctness", "reps": 2}, {"rubric": {"text": "Kind"}}],
        "response": {"n": 1},
        "schema": {"type": "object"},
        "snapshot": "s.txt",
        "snapshotSanitizers": ["uuid", {"remove": ["a.b"]}],
        "isError": False,
        "responseSize": {"minBytes": 1, "maxBytes": 9},
    }
    keys = {"iterations": 5, "accuracyThreshold": 0.8, "judgeReps": 3, "externalHost": host}
    case = only_case({"mode": "external_host", "scenario": "Hi", "expect": expect, **keys})
    assert (case.kind, case.runs, case.pass_rate, case.timeout) == (Kind.DESKTOP, 5, 0.8, 60)
    assert case.external_host == host
    *texts, order, only, count, first, second, equals, _, snapshot, error, size = case.checks
    assert texts == [c.Contains(text="x"), c.Contains(text="y"), c.Regex(pattern=r"\d")]
    assert [call.name for call in order.calls] == ["a", "c"]
    assert (only.tools, count.min, count.max) == (("a", "b", "c"), 2, 2)
    assert (first.votes, first.threshold, second.criteria, second.votes) == (2, 0.7, "Kind", 3)
    assert (equals.value, error.negate, size.max_bytes) == ({"n": 1}, True, 9)
    assert (snapshot.text, snapshot.sanitizers[1].remove) == ("id [UUID]", ("a.b",))


def test_a_direct_case_is_one_call():
    keys = {"mode": "direct", "toolName": "add", "args": {"a": 1}, "expect": {"containsText": "1"}}
    assert only_case(keys).call == DirectCall(tool="add", arguments={"a": 1})


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ([], "has no cases"),
        ({"cases": []}, "has no cases"),
        ("# only a comment", "not a suite"),
        ("", "is empty"),
        (theirs(), "nothing to check"),
        (theirs(assertions=[], expected_output=""), "nothing to check"),
        ([{"query": "a"}], "nothing to check"),
        ([{"query": "a", "should_trigger": "maybe"}], "must be true or false, not 'maybe'"),
        ({"negative": [{"query": "a", "should_trigger": True}]}, "says both"),
        ({"evals": [{"promt": "a", "assertions": ["A"]}]}, "Did you mean 'prompt'?"),
        (theirs(assertions=["A"], expectatoins=["B"]), "Did you mean 'expectations'?"),
        (own() | {"trigers": []}, "Did you mean 'triggers'?"),
        (own(colour="red"), "unknown key 'colour'"),
        (own(contains="x"), "Move it into"),
        (own(runs=1.5), "whole number"),
        (own(timeout=-1), "0 or more"),
        (own() | {"packages": {"pip": ["--index-url x"]}}, "a package's name"),
        ({"tasks": ["tasks/*.yaml"]}, "waza"),
        ({"positive": ["a"], "edge_cases": ["b"]}, "'edge_cases' is not supported"),
        ({"tests": [{"vars": {"input": "a"}, "assert": ["A"]}]}, "promptfoo"),
    ],
    ids=str,
)
def test_a_suite_that_could_pass_for_the_wrong_reason_is_refused(content, said):
    assert said in refusal(content)


def test_every_fault_is_reported_at_once_with_its_line_and_field():
    found = problems("""\
        cases:
          - id: a
            prompt: p
            timeout: soon
            checks:
              - regex: (
          - id: a
            promt: p
            checks: [fine]
    """)
    assert [(at.path.name, at.line, at.field) for at in found] == [
        ("suite.yaml", 4, "cases[0].timeout"),
        ("suite.yaml", 6, "cases[0].checks[0].regex"),
        ("suite.yaml", 7, "cases[1].id"),
        ("suite.yaml", 8, "cases[1].promt"),
    ]


def test_ids_are_given_and_made_unique():
    ids = ["case-1", None, 7, 7]
    suite = load([{"id": name, "prompt": "p", "assertions": ["A"]} for name in ids])
    assert [case.id for case in suite.cases] == ["case-1", "case-2", "7", "7-2"]


def test_a_key_that_is_ignored_is_named_once():
    suite = load([{"prompt": "p", "assertions": ["A"], "stack": "go", "_note": "x"}] * 3)
    (warning,) = suite.warnings
    assert "'stack'" in warning and "(3 times)" in warning
