"""Cases for the desktop host, and what a trial left in its folder."""

import json

COWORK = "anthropic.claude.cowork.desktop-app.macos"
CHAT = "anthropic.claude.chat.desktop-app.macos"


def case(scenario="Go.", expect=None, *, driver=COWORK, options=(), **host):
    """The stand-in app needs no pause after a key."""
    options = {"settleDelayMs": 0, **dict(options)}
    block = {"driver": driver, "timeoutMs": 90_000, "options": options, **host}
    expect = expect or {"containsText": "done"}
    return {"mode": "external_host", "scenario": scenario, "externalHost": block, "expect": expect}


def stored(outcome, name):
    return json.loads((outcome.trial_dir / name).read_text())


def error_of(outcome):
    """The one trial's failure kind and message, once it is seen to be no pass and no miss."""
    trial = outcome.trial
    assert (outcome.code, trial["status"], trial["score"]) == (3, "error", None), outcome.text
    return trial["failure_kind"], trial["error"]
