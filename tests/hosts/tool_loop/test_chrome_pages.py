"""Pages as other people write them, and Chrome's files with the behaviour of Chrome's runner."""

import json
import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from runner.hosts.tool_loop.browser import BrowserOptions, serve
from runner.scripted.script import Reply, call
from runner.surfaces.webmcp import page
from tests.hosts.tool_loop.harness import by_prompt, cases, run_suite
from tests.hosts.tool_loop.pages import PAGES
from tests.support import write

WEBMCP_TOOLS = os.environ.get("WEBMCP_TOOLS")
"""A checkout of GoogleChromeLabs/webmcp-tools."""


def chrome_case(prompt, name, **step):
    return {
        "name": prompt,
        "messages": [{"role": "user", "type": "message", "content": prompt}],
        "expectedCall": [{"functionName": name, **step}],
    }


def test_chromes_file_gets_chromes_behaviour(evalrun, model, offline_chromium):
    suite = [
        chrome_case("leave", "leave", result="leaving"),
        chrome_case("form", "manual", result="pending form submission"),
        chrome_case("invalid", "math.double"),
    ]
    write(".", {"evals.json": suite})
    write("site", PAGES | {"index.html": PAGES["index.html"] + PAGES["forms.html"]})
    server = model(
        by_prompt(
            leave=[call("leave"), "done"],
            form=[call("manual", q="a@example.com"), "done"],
            invalid=[call("math_double", n="x"), "done"],
        )
    )
    outcome = evalrun("browser", "--suite", "evals.json", "--base-url", "site", "--json")

    scores = [(case["status"], case["score"]) for case in outcome.json["cases"]]
    assert scores == [("passed", 1), ("passed", 1), ("failed", 0)]
    assert "was not delivered: Invalid arguments" in outcome.trials[2]["checks"][0]["evidence"]
    (told,) = [r for request in server.requests for r in request.tool_results if "leaving" in r]
    assert told.startswith("leaving\n[The page is now http://127.0.0.1:")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("is_chromes", "submit_forms", "result"),
    [
        (True, True, "got b@example.com"),
        (False, None, "got b@example.com"),
        (False, False, "pending form submission"),
    ],
)
def test_who_submits_a_form(chromium_path, model, is_chromes, submit_forms, result):
    model(call("manual", q="a@example.com"), call("manual", q="b@example.com"), "done")
    site = write("site", {"index.html": PAGES["forms.html"]})
    content = (
        [chrome_case("go", "manual")] if is_chromes else {"cases": cases("go", start_page="/")}
    )
    options = BrowserOptions(base_url=str(site), loopback_only=True, submit_forms=submit_forms)
    (trial,) = run_suite(options, write(".", {"s.json": content}).resolve() / "s.json").trials
    assert trial.results[1] == (result, False)


def test_a_run_stored_before_there_was_a_choice_still_submits_forms():
    assert BrowserOptions.model_validate({"base_url": "site"}).submit_forms is True


@pytest.mark.slow
def test_tools_in_a_cross_site_iframe_are_named(chromium_path, model, monkeypatch):
    monkeypatch.setattr(page, "FIRST_TOOL_S", page.LATE_TOOL_S)
    model(call("half"), "done")
    with serve(write("other", PAGES).resolve()) as url:
        other = url.replace("127.0.0.1", "localhost") + "old.html"
        frame = f'<iframe allow="tools" src="{other}"></iframe>'
        pages = {"only.html": frame, "both.html": PAGES["index.html"] + frame}
        options = BrowserOptions(base_url=str(write("site", PAGES | pages)), loopback_only=True)
        ran = run_suite(options, [cases(name[:4], start_page=name)[0] for name in pages])

    assert ran["only"].outcome == ("error", "no_tools")
    assert f"cross-site iframe are not offered, and it has {other}." in ran["only"].result.error
    assert ran["both"].result.warnings == (
        f"Tools in the cross-site iframe {other} are not offered: drop, provided.",
    )


def expected_calls(steps):
    for step in steps:
        if "functionName" in step:
            arguments = {name: satisfying(value) for name, value in step["arguments"].items()}
            yield call(step["functionName"], **arguments)
        else:
            yield from expected_calls(step.get("ordered") or step["unordered"])


def satisfying(expected):
    match expected:
        case {"$pattern": pattern}:
            return pattern.replace(".*", " ")
        case {"$contains": text}:
            return text
        case {"$type": "string"}:  # These files use it only for a date to come.
            return str(datetime.now(UTC).date() + timedelta(days=2))
    return expected


@pytest.mark.slow
@pytest.mark.skipif(not WEBMCP_TOOLS, reason="WEBMCP_TOOLS names no checkout")
@pytest.mark.parametrize(
    ("file", "address"),
    [
        ("doors/evals.json", "doors/"),
        ("pizza-maker/evals.json", "pizza-maker/"),
        ("pizza-maker/evals-unordered.json", "pizza-maker/"),
        ("french-bistro/evals.json", "french-bistro/"),
        ("french-bistro/evals-toolautosubmit.json", "french-bistro/?toolautosubmit"),
        (
            "french-bistro/evals-toolautosubmit-crossdocument.json",
            "french-bistro/?toolautosubmit&crossdocument",
        ),
        pytest.param(
            "french-bistro/evals-toolautosubmit-crossdocument-imperative.json",
            "french-bistro/?toolautosubmit&crossdocument&imperative",
            marks=pytest.mark.xfail(reason="The demo parses a schema that is already an object."),
        ),
    ],
)
def test_chromes_demos_pass_with_the_expected_calls(chromium_path, model, file, address):
    suite = Path(WEBMCP_TOOLS, "webmcp-evals/examples", file)
    plans = {
        case["messages"][-1]["content"]: list(expected_calls(case["expectedCall"]))
        for case in json.loads(suite.read_bytes())
    }

    def agent(request):
        said = [message["content"] for message in request.body["messages"]]
        texts = [each if isinstance(each, str) else each[0].get("text") for each in said]
        at = max(at for at, text in enumerate(texts) if text in plans)
        return [*plans[texts[at]], Reply("done")][len(texts[at:]) // 2]

    model(agent)
    with serve(Path(WEBMCP_TOOLS, "demos")) as url:
        options = BrowserOptions(base_url=url + address, loopback_only=True, submit_forms=None)
        trials = run_suite(options, suite, jobs=2).trials
    assert len(trials) == len(plans)
    assert [t.result for t in trials if t.result.status != "passed"] == []
    assert [text for trial in trials for text, failed in trial.results if failed] == []
