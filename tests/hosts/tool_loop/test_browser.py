import json
import socket
from pathlib import Path

import psutil
import pytest

from runner.errors import UnavailableError, UsageError
from runner.hosts.tool_loop.browser import BrowserOptions, start_url
from runner.paths import shipped
from runner.scripted.judge import with_judge
from runner.scripted.script import Reply, call
from runner.suite.model import Case, Suite
from runner.surfaces.webmcp import health, page
from tests.hosts.tool_loop.harness import by_prompt, cases, delegate, run_suite, together
from tests.hosts.tool_loop.pages import PAGES, offering
from tests.support import REAL_SUITES, contents, needs_real_suites, write


@pytest.fixture
def site(chromium_path):
    return BrowserOptions(base_url=str(write("site", PAGES)), loopback_only=True)


def tools_seen(server, prompt):
    return [request.tools for request in server.requests if request.prompt == prompt]


@pytest.mark.slow
def test_every_kind_of_tool(site, model):
    plain = [call(name) for name in ("throws", "blocks", "nothing", "half", "asks", "framed")]
    doubles = [call("math_double", n="x"), call("math_double"), call("math_double", n=4)]
    manual = [call("manual", q="a@example.com"), call("manual", q="no address")]
    server = model(
        by_prompt(
            script=[together(*doubles, *plain), "done"],
            changing=[call("swap"), call("leave"), together(call("late"), call("swapped")), "done"],
            old=[call("provided"), call("drop"), "done"],
            forms=[
                together(call("auto", q="é"), call("auto"), *manual, call("send", q="1")),
                "done",
            ],
        )
    )
    pages = {"script": "/", "changing": "index.html", "old": "old.html", "forms": "/forms.html"}
    ran = run_suite(site, [cases(name, start_page=at)[0] for name, at in pages.items()])

    assert ran["script"].results == [
        ("Invalid arguments for math.double: n: 'x' is not of type 'integer'.", True),
        ("Invalid arguments for math.double: 'n' is a required property.", True),
        ('{"twice": 8, "reached": 1}', False),
        ("Error: Out of stock", True),
        ("No", True),
        ("Done.", False),
        ("half \ufffd", False),
        ("true", False),
        ("in a frame", False),
    ]
    assert ran["script"].result.warnings[-1] == ("evalrun accepted the page's confirm: Sure?")
    shots = contents(ran["script"].folder / "screenshots")
    assert {name: png[:4] for name, png in shots.items()} == {
        f"{number}.png": b"\x89PNG" for number in range(1, 10)
    }

    first, swapped, left, _ = tools_seen(server, "changing")
    assert (set(first) ^ set(swapped), left) == ({"swap", "swapped"}, ["late", "later"])
    _, leaving, late, gone = ran["changing"].results
    assert (leaving, late) == (("leaving", False), ("at last", False))
    assert gone == ("This page has no tool called swapped. It has: late, later.", True)

    assert tools_seen(server, "old") == [["drop", "provided"], ["drop", "provided"], ["drop"]]
    assert ran["old"].results == [("provided", False), ("dropped", False)]

    auto, missing, submitted, invalid, sent = ran["forms"].results
    assert (auto, submitted) == (("got é", False), ("got a@example.com", False))
    assert (missing[1], invalid[1], sent[1]) == (True, True, False)
    assert invalid[0].startswith("The form cannot be submitted. q: ")
    assert ran["forms"].events("tool_result")[-1]["remark"].endswith("/frame.html?q=1]")
    assert tools_seen(server, "forms")[-1] == ["framed"]


@pytest.mark.slow
def test_trials_share_no_storage_but_a_trials_executors_do(site, model):
    both = together(delegate("count"), delegate("leave"))
    model(
        by_prompt(
            go=[delegate("count"), both, "done"],
            count=[call("count"), "ok"],
            leave=[call("leave"), "ok"],
        )
    )
    ran = run_suite(site, cases("go", start_page="/"), agents=("orchestrator",), runs=2, jobs=1)
    for trial in ran.trials:
        assert [text for text, _ in trial.results if text.isdigit()] == ["1", "2"]
        urls = {e["executorId"]: e["currentUrl"] for e in trial.events("delegation_result")}
        assert [urls[f"executor-{n}"].rpartition("/")[2] for n in (2, 3)] == ["", "late.html"]


@pytest.mark.slow
def test_a_page_that_cannot_be_used_says_why(site, model, monkeypatch):
    monkeypatch.setattr(page, "FIRST_TOOL_S", page.LATE_TOOL_S)
    monkeypatch.setattr(page, "CALL_S", 0.1)
    model(call("never"), "done")
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        down = f"http://127.0.0.1:{unheard.getsockname()[1]}/"
        pages = {"bare": "bare.html", "absent": "absent.html", "down": down, "never": "/"}
        ran = run_suite(site, [cases(name, start_page=at)[0] for name, at in pages.items()])

    assert ran["bare"].outcome == ("error", "no_tools")
    assert "offers no WebMCP tools. A script failed: undefinedFunction" in ran["bare"].result.error
    assert "absent.html answered 404" in ran["absent"].result.error
    assert f"{down} cannot be opened: net::ERR_CONNECTION_REFUSED." in ran["down"].result.error
    assert ran["never"].results == [("never did not answer within 0.1 s.", True)]


@pytest.mark.slow
def test_a_browser_that_dies_is_started_again(site, model):
    def agent(request):
        if request.prompt == "first":
            own = [p for p in psutil.Process().children(recursive=True) if p not in before]
            next(p for p in own if "--remote-debugging-pipe" in p.cmdline()).kill()
        return Reply("done") if request.step else call("framed")

    before = psutil.Process().children(recursive=True)
    model(agent)
    ran = run_suite(site, cases("first", "second", start_page="frame.html"), jobs=1)
    assert [t.outcome for t in ran.trials] == [("error", "surface_failed"), ("passed", None)]


@pytest.mark.slow
def test_scores_through_the_command(evalrun, model, offline_chromium):
    def scenario(name, **expectations):
        return {"id": name, "prompt": f"Try {name}.", "expectations": expectations}

    scenarios = [
        scenario("half", toolCalls=["a", "b"]),
        scenario("forbidden", toolCalls=["a", "b", "c"], forbiddenToolCalls=["a"]),
        scenario("combined", toolCalls=["a", "b"], postConditions='It is "done".'),
    ]
    suite = {"name": "s", "baseUrl": "http://127.0.0.1:9", "scenarios": scenarios}
    write(".", {"s.json": suite, "site/index.html": offering("a", "b")})
    model(with_judge(lambda request: Reply("done") if request.step else call("a")))
    flags = ("--base-url", "site", "--pass-score", "0.5", "--json")
    outcome = evalrun("browser", "--suite", "s.json", *flags)

    scores = [(case["status"], case["score"]) for case in outcome.json["cases"]]
    assert scores == [("passed", 0.5), ("failed", 0), ("passed", pytest.approx(0.8))]
    assert outcome.code == 1
    assert "passes at 0.5 or more" in outcome.stderr
    assert "Try combined." in outcome.stderr


def test_the_demo(evalrun, chromium_path):
    outcome = evalrun("demo", "browser", "--out", "runs", "--json")
    assert outcome.code == 0, outcome.text
    assert [(t["arm"], t["score"]) for t in outcome.trials] == [
        ("single", 1),
        ("orchestrator", 1),
    ] * 3
    run = Path(outcome.json["run_dir"])
    order = json.loads((run / "trials/order/orchestrator-1/metadata.json").read_bytes())
    assert order["final_answer"].endswith("Order A-1001 is placed for Test Customer.")
    assert (order["total_steps"], order["screenshot_count"], order["warnings"]) == (4, 4, [])


@needs_real_suites
@pytest.mark.slow
def test_chromes_files_run(chromium_path, model):
    """The shop's on the example shop, and one case of each other file on a page of its tools."""
    examples = REAL_SUITES / "GoogleChromeLabs+webmcp-tools/webmcp-evals/examples"
    place = dict.fromkeys(("location", "description"), "Ginno's pizza")
    booked = call("createEvent", date="2026-01-20", time="19:00", **place)
    pizza = [
        call("set_pizza_size", size="Small"),
        call("set_pizza_style", style="Pesto"),
        call("toggle_layer", layer="sauce-layer", action="add"),
        *(call("add_topping", topping=topping) for topping in "🧅🫑"),
        call("share_pizza"),
    ]
    jacket = [
        call("searchProducts", query="leather jacket"),
        call("addToCart", productId="p3", quantity=1),
        call("checkout"),
    ]
    plans = [
        ("browser-based/shop-evals.json", "*Leather*", jacket, "passed"),
        ("doors/evals.json", "*Door 2", [call("openDoor1")], "failed"),
        ("pizza-maker/evals-unordered.json", "*", pizza, "passed"),
        ("events/evals.json", "*Calendar*", [booked], "passed"),
    ]
    for file, pattern, calls, status in plans:
        server = model(
            lambda r, c=calls: Reply("done") if "toolu_" in str(r.body) else together(*c)
        )
        stand_in = write("site", {"index.html": offering(*{c.calls[0].name for c in calls})})
        site = shipped("assets/shop") if "shop" in file else stand_in
        options = BrowserOptions(base_url=str(site), loopback_only=True)
        (trial,) = run_suite(options, examples / file, cases=(pattern,)).trials
        assert trial.result.status == status, trial.result
        assert not any(failed for _, failed in trial.results)
    assert "was booked successfully" in server.requests[0].tool_results[0]


@pytest.mark.parametrize(
    ("site", "start", "expected"),
    [
        ("http://h", None, "http://h"),
        ("http://h/app", "/cart", "http://h/app/cart"),
        ("http://h/app/", "/app/cart?x=1", "http://h/app/cart?x=1"),
        ("http://h/app/index.html", "cart.html", "http://h/app/cart.html"),
        ("http://h/app", "#/cart", "http://h/app#/cart"),
        ("http://h", "//other/cart", "http://h/other/cart"),
        ("http://h", "https://written.example/cart", "http://h/cart"),
        ("http://h", "https://written.example.org/", "https://written.example.org/"),
    ],
)
def test_where_a_scenario_starts(site, start, expected):
    suite = Suite(name="s", path=Path("s.json"), cases=(), base_url="https://written.example/")
    assert start_url(Case(id="c", prompt="p", start_page=start), suite, site) == expected


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({}, UsageError, "has no site to open"),
        ({"base_url": "localhost:3000"}, UsageError, "neither an http"),
        ({"base_url": ".", "chromium": "absent"}, UsageError, "not a program"),
        ({"base_url": ".", "chromium": "false"}, UnavailableError, "did not start"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_spent(model, settings, error, words):
    server = model("done")
    with pytest.raises(error, match=words):
        run_suite(BrowserOptions(**settings), cases("go", start_page="/"))
    assert server.requests == []


@pytest.mark.slow
def test_health(chromium_path, monkeypatch):
    assert [finding.state for finding in health.examine()] == ["ok"]
    without = f'#!/bin/sh\nexec {chromium_path} "$@" --disable-blink-features=WebMCP\n'
    (write(".", {"old": without}) / "old").chmod(0o755)
    monkeypatch.setenv("EVALRUN_CHROMIUM", "old")
    (finding,) = health.examine()
    assert (finding.state, "has no document.modelContext" in finding.detail) == ("warning", True)


def test_base_url_makes_a_plain_suite_one_for_the_browser(offline_chromium, model, evalrun):
    model(call("nothing"), "done")
    write(".", {"evals.json": {"cases": cases("go", checks=[{"tool_called": "nothing"}])}})
    ran = evalrun("browser", "--suite", "evals.json", "--base-url", write("site", PAGES), "--json")
    assert (ran.code, ran.trial["status"]) == (0, "passed"), ran.text
