"""Composing drivers, refusing what cannot run, and describing what there is."""

import json
import sys
from pathlib import Path
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from runner import api
from runner.errors import FailureKind
from runner.hosts.desktop.config import CAPABILITIES
from runner.hosts.desktop.drivers import BUILTINS, LINK, SESSION, SUBMIT
from runner.hosts.desktop.validation import faults
from runner.hosts.sandboxed import mock_mcp_server
from runner.scripted.script import call
from runner.suite.model import MockTool
from tests.hosts.desktop.cases import CHAT, COWORK, case, stored
from tests.support import REAL_SUITES, needs_real_suites, skill_md, write

OWN = "acme.notes.chat.desktop-app"
ALLOW = ("--allow-scripts",)


def own_driver(uses, **host):
    binding = {"uses": uses, "provides": list(CAPABILITIES), "with": {"word": "done"}}
    return case(driver=OWN, capabilities={"input": binding}, **host)


@pytest.mark.parametrize(
    ("host", "said"),
    [
        ({"driver": OWN}, f"externalHost.driver: there is no driver {OWN}"),
        ({"driver": "claude"}, "'claude' is not provider.product.surface.runtime"),
        ({"driver": None}, "names no driver for 1 case: case-2"),
        ({"capabilities": {"normalize": []}}, "nothing provides normalize"),
        (
            {"driver": OWN, "capabilities": {"input": {"uses": SUBMIT}}},
            "nothing provides control, completion, trace, normalize",
        ),
        ({"capabilities": {"input": {"uses": SUBMIT[:-1]}}}, f"Did you mean '{SUBMIT}'"),
        ({"capabilities": {"input": [{"uses": SESSION}]}}, f"input[0].uses: {SESSION} does not"),
        ({"capabilities": {"inputs": []}}, "externalHost.capabilities.inputs: must be 'control'"),
        ({"capabilities": {"input": {"uses": "module:a.js#b"}}}, "module:FILE.py#FUNCTION"),
        ({"options": {"datadir": "x"}}, "Did you mean 'dataDir'"),
        ({"options": {"appName": "-e"}}, "options.appName: cannot be '-e'"),
        ({"correlation": {"promptTemplate": "x"}}, "must hold {{marker}}"),
        ({"varient": "x"}, "Did you mean 'variant'"),
    ],
)
def test_a_bad_block_is_refused_before_any_case_runs(mac, desktop, home, host, said):
    ran = desktop(case(), case(**host))
    assert ran.code == 2
    assert said in ran.stderr
    assert "suite.json" in ran.stderr
    assert mac.scripts == []
    assert not (home / ".evalrun").exists()


@pytest.mark.parametrize(
    ("keys", "flags", "said"),
    [
        ({"files": ["notes/SKILL.md"]}, [], "case case-1 uses files"),
        ({"model": "opus"}, [], "case case-1 uses model"),
        ({"checks": [{"command": "true"}]}, [], "case case-1 uses command"),
        ({}, ["--skill", "notes"], "cannot take --skill"),
        ({}, ["--baseline"], "cannot take --baseline"),
        ({}, ["--model", "opus"], "cannot choose the model"),
        ({}, ["--max-turns", "3"], "uses max_turns"),
        ({}, ["--driver", "code", "--dry-run"], "--driver: 'code' is not"),
    ],
)
def test_what_the_host_cannot_do_is_refused_by_name(desktop, tmp_path, keys, flags, said):
    write(tmp_path, {"notes/SKILL.md": skill_md()})
    ran = desktop(case() | keys, flags=flags)
    assert (ran.code, said in ran.stderr) == (2, True), ran.stderr


_WORDS = [*CAPABILITIES, "uses", "with", "provides", "appName", "strategy", COWORK, SUBMIT, ""]
_VALUES = st.recursive(
    st.sampled_from([*_WORDS, None, 1, True]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(_WORDS), inner),
    max_leaves=6,
)


@given(
    st.dictionaries(st.sampled_from(["driver", "capabilities", "options", "correlation"]), _VALUES)
)
def test_any_block_gives_faults_within_itself_and_never_an_exception(block):
    assert all(fault.place[0] in (*block, "capabilities") for fault in faults(block))


def test_a_suite_overrides_one_capability_and_keeps_the_rest(mac, app, model, desktop, tmp_path):
    model(call("Bash", command="true"), "It is finished.")
    write(tmp_path, {"own.py": "def read(step):\n    return f'done in {step.session.name}'\n"})
    app.name = "Claude Beta"
    driver = dict(
        zip(
            ("provider", "product", "surface", "runtime", "platform"),
            COWORK.split("."),
            strict=True,
        )
    )
    ran = desktop(
        case(
            expect={"containsText": "done in local_", "toolCallCount": {"exact": 1}},
            driver=driver | {"channel": "beta"},
            options={"appName": "Claude Beta"},
            capabilities={"input": {"uses": LINK}, "normalize": {"uses": "module:own.py#read"}},
        ),
        flags=ALLOW,
    )
    assert ran.code == 0, ran.text
    assert mac.keys == [("Claude Beta", "Return")]
    assert ran.json["setup"]["details"]["driver"] == f"{COWORK}.beta"


def test_a_module_at_a_file_url_displaces_the_built_ins_it_provides(mac, app, desktop, tmp_path):
    write(tmp_path, {"my drivers/own.py": "def ask(step):\n    return 'done'\n"})
    uses = f"module:{(tmp_path / 'my drivers/own.py').as_uri()}#ask"
    binding = {"uses": uses, "provides": ["input", "completion", "trace", "normalize"]}
    ran = desktop(case(capabilities={"trace": binding}), flags=ALLOW)
    assert (ran.code, app.sent) == (0, []), ran.text
    assert stored(ran, "metadata.json")["agent_config"]["capabilities"][2:] == [uses]


def test_a_module_needs_the_flag_and_check_never_imports_it(desktop, command, tmp_path):
    source = "open('imported', 'w').close()\nprint('noise')\ndef ask(step):\n    print('noise')\n"
    source += "    return f\"{step.settings['word']} {step.marker in step.prompt}\"\n"
    write(tmp_path, {"own.py": source})
    mine = own_driver("module:own.py#ask")

    refused = desktop(mine)
    assert (refused.code, "--allow-scripts" in refused.stderr) == (2, True)
    assert command("check", "suite.json").code == 0
    assert desktop(mine, flags=(*ALLOW, "--dry-run")).code == 0
    assert not Path("imported").exists()

    ran = desktop(mine, flags=ALLOW)
    assert (ran.code, ran.trial["confidence"]) == (0, "low")
    assert stored(ran, "trace.json")["final_answer"] == "done True"
    assert Path("imported").exists()


def test_a_modules_faults_are_errors_of_its_trial(desktop, tmp_path):
    bodies = {
        "says": "raise Failed('It is not signed in.', 'app_unavailable')",
        "invents": "raise Failed('No.', 'max_turns')",
        "breaks": "return 1 / 0",
        "exits": "raise SystemExit(0)",
        "hangs": "time.sleep(60)",
        "counts": "return 3",
        "loses": "return Path('nowhere.jsonl')",
        "forgets": "pass",
    }
    source = "import time\nfrom pathlib import Path\nfrom runner.api import Failed\n"
    source += "".join(f"def {name}(step):\n    {body}\n" for name, body in bodies.items())
    write(tmp_path, {"own.py": source})
    cases = (
        own_driver(f"module:own.py#{name}", timeoutMs=50 if name == "hangs" else 60_000)
        for name in bodies
    )
    ran = desktop(*cases, flags=ALLOW)
    assert [trial["failure_kind"] for trial in ran.trials] == [
        *("app_unavailable", "unknown", "host_run_failed", "host_run_failed", "timeout"),
        *("host_run_failed", "parse_failure", "parse_failure"),
    ]
    assert "ZeroDivisionError" in ran.trials[2]["error"]
    assert "own.py:9" in ran.trials[2]["error"]
    assert set(get_args(api.FailureKind)) < set(FailureKind)


@pytest.mark.parametrize(
    ("source", "said"),
    [(None, "there is no file"), ("x = 1", "no function ask"), ("def (", "SyntaxError")],
)
def test_a_module_that_does_not_load_is_refused(desktop, tmp_path, source, said):
    write(tmp_path, {"own.py": source} if source else {})
    ran = desktop(own_driver("module:own.py#ask"), flags=ALLOW)
    assert (ran.code, said in ran.stderr) == (2, True), ran.stderr


def test_a_module_is_found_beside_its_suite_within_a_folder(command, tmp_path):
    suite = {"cases": [own_driver("module:own.py#ask")]}
    for skill in ("notes", "other"):
        files = {"evals/evals.json": suite, "evals/own.py": "def ask(step): return 'done'"}
        write(tmp_path / "skills" / skill, {"SKILL.md": skill_md(skill), **files})
    assert command("desktop", "--suite", "skills/notes", *ALLOW).code == 0
    both = command("desktop", "--suite", "skills", *ALLOW)
    assert (both.code, "module:own.py could be" in both.stderr) == (2, True), both.stderr


def test_check_reports_a_missing_capability(command, tmp_path):
    write(tmp_path, {"suite.json": {"cases": [case(capabilities={"input": []})]}})
    ran = command("check", "suite.json")
    assert (ran.code, "nothing provides input" in ran.stderr) == (2, True)


def test_the_list_and_the_schema_describe_every_driver_and_option(command):
    listed, schema = command("desktop", "--list").stdout, command("schema").json
    for name in (COWORK, CHAT, *BUILTINS, "dataDir", "appName"):
        assert name in listed
        assert name in json.dumps(schema)
    cowork, _ = command("desktop", "--list", "--json").json["drivers"]
    assert list(cowork["capabilities"]) == list(CAPABILITIES)

    def is_valid(**host):
        block = case(**host)["externalHost"]
        suite = {"cases": [{"prompt": "Go.", "externalHost": block}]}
        return Draft202012Validator(schema).is_valid(suite)

    assert is_valid(capabilities={"input": {"uses": LINK}, "trace": [{"uses": "module:a.py#b"}]})
    assert not is_valid(capabilities={"inputs": {"uses": LINK}})
    assert not is_valid(timeoutMs="soon")


@needs_real_suites
def test_real_suites_run_in_the_app(mac, app, model, command, desktop, tmp_path):
    search = MockTool(server="docs", name="search", reply="Two documents.")
    write(tmp_path, {"tools.json": [search.model_dump()]})
    arguments = ["-I", mock_mcp_server.__file__, str(tmp_path / "tools.json")]
    app.servers["docs"] = {"command": sys.executable, "args": arguments}
    model(call("mcp__docs__search", query="Q4"), "done")
    tasks = REAL_SUITES / "AvdLee+Xcode-Disk-Cleanup-Agent-Skill/evals/evals.json"
    ran = command(
        "desktop", "--suite", tasks, "--driver=cowork", "--case=1", "--no-judge", "--json"
    )
    assert (ran.trial["status"], ran.trial["confidence"]) == ("ungraded", "high")
    assert app.sent[0][1].startswith(json.loads(tasks.read_text())["evals"][0]["prompt"])

    dataset = REAL_SUITES / "salma-remyx+mcp-server-tester/snippets/evals-combined-assertions.json"
    (real,) = json.loads(dataset.read_text())["cases"]
    moved = case(real["scenario"], real["expect"])
    ran = desktop(moved, flags=["--no-judge"])
    assert [check["status"] for check in ran.trial["checks"]] == ["passed", "passed", "ungraded"]
