"""Chat, where the window's text is all that there is."""

from hypothesis import given
from hypothesis import strategies as st

from runner.hosts.desktop.chat import answer_in, elements
from runner.scripted.script import Reply
from tests.desktop.app import PRIVATE
from tests.desktop.cases import CHAT, case, error_of, stored
from tests.desktop.macos import window_contents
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


def test_an_answer_that_is_still_coming_is_a_timeout(mac, app, desktop):
    def window():
        texts = (app.sent[0][1], "Claude responded: done", "done")
        return [*(("static text", text) for text in texts), ("button", "Stop response")]

    app.window = window
    mac.after["Cmd+1"] = lambda: setattr(app, "surface", "unanswered")
    assert error_of(desktop(case(driver=CHAT, timeoutMs=800)))[0] == "timeout"


def test_an_earlier_answer_on_the_screen_is_not_taken(mac, app, desktop):
    app.press = lambda key, clipboard: None
    ran = desktop(case(expect={"containsText": PRIVATE}, driver=CHAT, timeoutMs=500))
    assert error_of(ran)[0] == "no_matching_session"


@given(st.lists(st.tuples(st.sampled_from(["static text", "button"]), st.text('a", \\{}\n☃of1'))))
def test_any_text_comes_back_from_the_windows_contents(shown):
    assert [(each.kind, each.name) for each in elements(window_contents(shown))] == shown


def test_a_sentence_in_pieces_is_joined_and_thinking_is_left_out():
    texts = ["Go.", "Claude responded: Use pip.", "Weighed the tools", "Use ", "pip", ".", "Bye."]
    assert answer_in(texts) == "Use pip.\nBye."
