"""Chat, where the window's text is all that there is."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.errors import TrialError
from runner.hosts.base import CancelToken
from runner.hosts.desktop import chat, programs
from runner.hosts.desktop.chat import find_exchange
from runner.hosts.desktop.config import DriverSettings
from runner.hosts.desktop.mac import Mac
from runner.hosts.desktop.turn import Turn
from runner.hosts.desktop.window import elements
from runner.scripted.script import Reply
from tests.hosts.desktop.app import PRIVATE
from tests.hosts.desktop.cases import CHAT, case, error_of, stored
from tests.hosts.desktop.page import Node, answer_message, prompt_message, text, window_contents
from tests.support import contents


def test_the_answer_is_measured_and_tools_and_skills_are_not(mac, app, model, desktop):
    answer = 'It is "done", I think. Twice.\n\nC:\\notes has the rest.'
    model(Reply(answer, delay=0.5))
    checks = [{"contains": "the rest"}, {"not": {"tool_called": "Bash"}}, {"skill_fired": "notes"}]
    ran = desktop(
        {"prompt": "Go.", "externalHost": case(driver=CHAT)["externalHost"], "checks": checks}
    )

    assert app.sent[0][0] == "chat"
    assert stored(ran, "trace.json")["final_answer"] == answer.replace("\n\n", "\n")
    trial = ran.trial
    assert [check["status"] for check in trial["checks"]] == ["passed", "error", "error"]
    assert "(source: accessibility) does not show which tools or skills" in error_of(ran)[1]
    assert (trial["source"], trial["confidence"]) == ("accessibility", "low")
    assert (trial["usage"], trial["cost_usd"], trial["fired"]) == (None, None, None)
    evidence = stored(ran, "metadata.json")["agent_config"]["evidence"]
    assert evidence["final_answer"] == {"source": "accessibility", "confidence": "low"}
    assert evidence["tool_calls"] == {"source": "none", "confidence": "unknown"}
    kept = contents(ran.trial_dir)
    assert b"Twice" in kept["artifacts/desktop-evidence/screen.txt"]
    assert PRIVATE.encode() not in b"".join(kept.values())


def test_an_answer_that_is_still_coming_is_a_timeout(mac, app, model, desktop):
    model(Reply("done", delay=60))
    assert error_of(desktop(case(driver=CHAT, timeoutMs=300)))[0] == "timeout"


@pytest.mark.parametrize("gives_details", [True, False])
def test_a_pause_does_not_end_the_answer(mac, app, model, desktop, monkeypatch, gives_details):
    monkeypatch.setattr(chat, "UNSURE_STILL_S", 2.5)
    model(answer := "The first half. And then it is done.")
    app.pause_s, mac.gives_details = 1.5, gives_details
    ran = desktop(case(driver=CHAT))
    assert stored(ran, "trace.json")["final_answer"] == answer
    assert bool(ran.trial["warnings"]) != gives_details


def test_the_cases_limit_decides_how_long_a_read_may_take(mac, app, monkeypatch):
    monkeypatch.setattr(programs, "CALL_TIMEOUT_S", 0.01)
    monkeypatch.setattr("runner.hosts.desktop.mac._LEAST_READ_S", 0.01)
    monkeypatch.setattr(chat, "STILL_S", 0)
    monkeypatch.setattr(Mac, "expose_page", lambda _: None)
    app.shows_page, mac.read_s = True, 0.2

    def wait(timeout):
        turn = Turn("An earlier question", None, "chat", timeout, CancelToken(), by_link=True)
        chat.wait_for_answer(turn, DriverSettings())
        return turn.trace.final_answer

    assert wait(timeout=60) == PRIVATE
    with pytest.raises(TrialError, match=r"could not be read within 0\.1 s"):
        wait(timeout=0.1)


def test_an_earlier_answer_on_the_screen_is_not_taken(mac, app, desktop):
    app.link_lag, mac.gives_details = 1, False
    ran = desktop(case(expect={"containsText": PRIVATE}, driver=CHAT, timeoutMs=500))
    assert error_of(ran)[0] == "no_matching_session"


@given(st.lists(st.tuples(st.sampled_from(["static text", "button"]), st.text('a", \\{}\n☃of1'))))
def test_any_text_comes_back_from_the_windows_contents(shown):
    _, *read = elements(window_contents([Node(*each) for each in shown]))
    assert [(each.kind, each.name) for each in read] == shown


def answer_in(*nodes, sign="Go."):
    return find_exchange(list(elements(window_contents(nodes))), sign).answer


@pytest.mark.parametrize(
    "markdown",
    [
        "It costs $**42**.\n\n**Bye**",
        'Here:\n\n```\n{\n  "a": [1, true]\n}\n```\n\nThat is all.',
        "Do this.\n\nWrite a message to Ada.\n\nWrite a message…\n\nThen wait.",
        "It said:\n\nClaude responded: no.\n\nClaude is AI and can make mistakes.",
    ],
)
def test_an_answer_comes_whole_and_as_shown(app, markdown):
    prompt = "Write a message to the team."
    app.shows_page, app._conversation = True, [prompt_message(prompt), answer_message(markdown)]
    shown = re.sub(r"\n+", "\n", re.sub(r"\*\*|```", "", markdown))
    assert answer_in(*app.window(), sign=prompt) == shown


@pytest.mark.parametrize(
    ("pieces", "shown"),
    [
        (["Weighed the tools", "Use ", "pip", ".", "Bye."], "Use pip.\nBye."),
        (
            ["Use $", "42", " now.", "Write a message to Ada"],
            "Use $42 now.\nWrite a message to Ada",
        ),
        (["Use this:", "{", '"a"', ":", " ", "1", "}"], 'Use this:\n{"a": 1}'),
    ],
)
def test_a_window_that_does_not_group_its_paragraphs(pieces, shown):
    foot = "Write a message…", "Claude is AI and can make mistakes."
    assert answer_in(*map(text, ("Go.", "Claude responded: Use", *pieces, *foot))) == shown


ANSWER = """
<h2>Total</h2>
<p>It costs $<strong>42</strong>, see <a href="#a">the <em>docs</em></a> or run <code>ls</code>.</p>
<p><strong>Note:</strong> <em>un</em>likely<br>to change</p>
<ul><li>One <b>bold</b> item<ul><li>Nested</li></ul></li><li><p>Two</p></li></ul>
<div role="group"><button aria-label="Copy"></button><pre><code><span>{</span>
  <span style="color: red">"a"</span><span>:</span> <span>1</span>
<span>}</span></code></pre></div>
<table><tr><th>Item</th><th>Price</th></tr><tr><td>Tea</td><td>$<b>3</b></td></tr></table>
<blockquote><p>Write a message to Ada.</p></blockquote>
"""
_MAC_KINDS = {"StaticText": "static text", "LineBreak": "static text", "link": "UI element"}
_MAC_KINDS |= {kind: kind for kind in ("button", "list", "table", "row")}


def test_chromiums_own_tree_is_read_as_chromium_shows_it(page):
    page.set_content(
        "<article><p>Go.</p></article><article><h3>Claude responded: Total</h3>"
        f"<div id=answer>{ANSWER}</div></article><p>Sonnet</p>"
    )
    listed = page.context.new_cdp_session(page).send("Accessibility.getFullAXTree")["nodes"]
    by_id = {node["nodeId"]: node for node in listed}

    def converted(node):
        role = node["role"]["value"]
        children = [each for n in node["childIds"] if n in by_id for each in converted(by_id[n])]
        if role in ("InlineTextBox", "ListMarker") or node["ignored"]:
            return children if node["ignored"] else []
        name = node.get("name", {}).get("value", "") if role != "button" else ""
        return [Node(_MAC_KINDS.get(role, "group"), name, children)]

    shown = re.sub(r"\n+", "\n", page.inner_text("#answer")).strip()
    assert answer_in(*converted(listed[0])) == shown
