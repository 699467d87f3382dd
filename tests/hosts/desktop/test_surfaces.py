"""A prompt reaches the surface that its driver names, or none. The app starts on its Code tab."""

import pytest

from tests.hosts.desktop.cases import CHAT, COWORK, case, error_of

LONG = "Summarise this. " + "word " * 3000


@pytest.fixture
def lost(app, desktop):
    """Runs a case in Cowork that nothing answers, to see only what is sent."""
    app.in_the_cloud = True
    return lambda *more, **settings: desktop(case(*more, timeoutMs=1, **settings))


def surfaces(app):
    return [surface for surface, _ in app.sent]


def test_a_link_needs_no_shortcut_no_latin_layout_and_no_clipboard(mac, app, lost):
    mac.has_latin_layout = False
    mac.after["pbcopy"] = pytest.fail
    app.link_lag = 3
    lost("Привет")
    assert (surfaces(app), mac.keys) == (["cowork"], [("Claude", "Return")])


@pytest.mark.parametrize("prompt", ["Go.", LONG], ids=["short", "long"])
def test_nothing_is_sent_while_the_link_has_had_no_effect(mac, app, lost, prompt):
    app.link_lag, app.composer = 10**6, "the user's own draft"
    kind, message = error_of(lost(prompt))
    assert (kind, "Cowork could not be confirmed" in message) == ("submission_failed", True)
    assert (mac.keys, app.composer) == ([], "the user's own draft")


@pytest.mark.parametrize(("driver", "surface"), [(COWORK, "cowork"), (CHAT, "chat")])
def test_a_prompt_too_long_for_a_link_is_pasted_where_a_link_led(
    mac, app, model, desktop, driver, surface
):
    model("done")
    copied = mac.clipboard
    ran = desktop(case(LONG, driver=driver))
    assert (ran.code, surfaces(app), mac.clipboard) == (0, [surface], copied), ran.text
    assert app.sent[0][1].startswith(LONG)


def test_a_long_prompt_is_not_sent_if_the_paste_did_not_arrive(mac, app, lost):
    mac.has_latin_layout = False
    assert "Latin keyboard layout" in error_of(lost(LONG))[1]
    assert app.sent == []


@pytest.mark.parametrize(
    ("prompt", "lag", "sent"),
    [("Go.", 0, ["cowork"]), (LONG, 0, ["cowork"]), (LONG, 1, [])],
    ids=["short", "long", "long, with no effect"],
)
def test_a_message_box_that_cannot_be_read(mac, app, lost, prompt, lag, sent):
    mac.gives_details, app.link_lag = False, lag
    lost(prompt)
    assert surfaces(app) == sent


def test_a_suite_that_spells_out_the_built_ins_gets_the_link_too(mac, app, lost):
    control = {"uses": "builtin:anthropic.claude.coworkSurface"}
    submit = {"uses": "builtin:desktop.macos.accessibilitySubmit"}
    lost(capabilities={"control": control, "input": submit})
    assert surfaces(app) == ["cowork"]


def test_paste_drives_an_older_app_by_its_shortcuts(mac, app, model, desktop):
    model("done")
    app.has_tab_shortcuts = True
    ran = desktop(case(), flags=["--paste"])
    assert (ran.code, surfaces(app)) == (0, ["cowork"])
    assert [key for _, key in mac.keys] == ["Cmd+2", "Cmd+N", "Cmd+V", "Return"]
    assert "not confirmed" in ran.json["warnings"][0]


def test_one_pasted_prompt_that_is_lost_stops_the_run_and_names_the_tabs(mac, app, desktop):
    ran = desktop(case(timeoutMs=1, options={"paste": True}) | {"iterations": 3})
    assert surfaces(app) == ["code"]
    assert "It may have gone to another tab" in ran.trials[0]["error"]
