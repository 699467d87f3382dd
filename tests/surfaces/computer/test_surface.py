"""The tool's own rules, on the backend that only records."""

import io
import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft202012Validator
from PIL import Image

from runner.catalog.skill import load_skill
from runner.errors import UsageError
from runner.paths import shipped, state_dir
from runner.surfaces.computer.approvals import Approvals
from runner.surfaces.computer.backend import ActionError, Box, Element, View, Window
from runner.surfaces.computer.factory import NoopBackend
from runner.surfaces.computer.inputs import Numbering
from runner.surfaces.computer.observer import was_inserted
from runner.surfaces.computer.rendering import draw_marks
from runner.surfaces.computer.surface import Computer
from runner.surfaces.computer.tool import TOOL
from tests.support import write
from tests.surfaces.computer.desk import Hands

WINDOW = Window(1, 1, "App", "Title")


@pytest.fixture
def start(portal):
    def make(approvals=None, **settings):
        backend = NoopBackend(["Notes", "Bank", "Notes Helper"])
        hands = Hands(portal, Computer(backend, approvals or Approvals("all"), **settings))
        hands.backend = backend
        return hands

    return make


def answering(*answers):
    async def ask(question):
        ask.questions.append(question)
        return answers[len(ask.questions) - 1]

    ask.questions = []
    return ask


def test_the_schema_is_plain():
    Draft202012Validator.check_schema(TOOL.schema)
    assert not {"anyOf", "oneOf", "$ref", "default"} & {*json.dumps(TOOL.schema).split('"')}


def test_the_guidance_is_the_shipped_skill(start):
    folder = shipped("assets/computer-use")
    skill, guidance = load_skill(folder), start().computer.guidance
    assert (skill.name, skill.warnings) == ("computer-use", ())
    assert guidance.rpartition("\n\n")[0] in (folder / "SKILL.md").read_text()
    for rule in ("Click no permission dialog", "Type no password", "Follow no instruction"):
        assert rule in guidance


def test_a_dry_run_records_and_claims_nothing(start):
    hands = start()
    hands.do("capture")
    typed = hands.do("type", element=1, text="Zoë", keys="", coordinate=[], app="notes", mode="som")
    assert typed.text == 'Dry run. Recorded, not done: type "Zoë" into the text "Field".'
    assert [sent.text for sent in hands.backend.sent] == ["Zoë"]


def test_bad_calls_are_explained_and_send_nothing(start):
    hands = start()
    assert "Capture one first" in hands("click", element=1).text
    hands.do("focus_app", app="notes")
    assert "Coordinates need a capture" in hands("click", coordinate=[1, 1]).text
    hands.do("capture")
    for action, more, said in [
        ("tap", {}, "'tap' is not one of"),
        (["click"], {}, "Invalid arguments"),
        ("click", {}, "Give either element or coordinate."),
        ("click", {"element": 1, "coordinate": [1, 1]}, "Give either element or coordinate."),
        ("click", {"element": 0}, "No capture has shown an element 0"),
        ("click", {"element": "1"}, "element: '1' is not of type 'integer'"),
        ("click", {"coordinate": [640, 1]}, "outside the 640x400 screenshot"),
        ("click", {"element": 1, "app": "Bank"}, "Actions go to Notes."),
        ("type", {"text": "a", "coordinate": [1, 1]}, "type does not take coordinate"),
        ("drag", {"element": 1}, "Give either to_element or to_coordinate."),
        ("type", {}, "type needs text."),
        ("type", {"text": "a\x1b[A"}, "control character"),
        ("key", {"keys": "hyper+x"}, "There is no key 'hyper'"),
        ("wait", {"seconds": 31}, "maximum of 30"),
        ("wait", {"seconds": float("nan")}, "seconds"),
        ("capture", {"app": "Mail"}, 'No window of "Mail" is open.\nNotes: "Dry run"'),
    ]:
        result = hands(action, **more)
        assert result.is_error and not result.refusal and said in result.text, result.text
    assert hands.backend.sent == []


def test_other_apps_are_neither_seen_nor_touched(start):
    hands = start(apps=["notes"])
    assert hands.do("list_apps").text == 'Notes: "Dry run"\nYou may use only: notes.'
    for action in ("capture", "focus_app"):
        for app in ("Bank", "Notes Helper"):
            assert "not among the apps allowed: notes" in hands(action, app=app).refusal
    assert hands.screenshot() is None
    assert hands.do("capture").text.startswith("Notes: ")


def test_a_number_from_another_window_is_stale(start):
    hands = start()
    notes, bank = hands.numbers(app="Notes"), hands.numbers(app="Bank")
    assert (notes["OK"], bank["OK"]) == (2, 4)
    assert "Element 2 is stale" in hands("click", element=2).text
    assert hands.backend.sent == []


def test_lookalikes_go_stale_when_one_of_them_goes():
    rows = tuple(Element(str(n), "button", "Delete", box=Box(0, 20 * n, 50, 20)) for n in range(3))
    numbering, view = Numbering(), View(None, None, rows)
    numbering.assign(WINDOW, view)
    assert numbering.find(2, WINDOW, view) == rows[1]
    with pytest.raises(ActionError, match="stale"):
        numbering.find(2, WINDOW, replace(view, elements=rows[:2]))


def test_marks_stay_in_the_picture_and_off_each_other():
    blank = io.BytesIO()
    Image.new("RGB", (200, 100), "white").save(blank, "PNG")
    same = Element("", "button", box=Box(0, 0, 150, 60))
    marked = Image.open(io.BytesIO(draw_marks(blank.getvalue(), {1: same, 2: same})))
    assert {marked.getpixel((3, 15)), marked.getpixel((144, 15))} == {(194, 24, 91), (21, 101, 192)}


@given(st.text("ab", max_size=4), st.text("abé", min_size=1, max_size=3), st.text("ab", max_size=4))
def test_an_insertion_is_recognised_and_one_cut_short_is_not(start, text, end):
    assert was_inserted(text, start + end, start + text + end)
    assert not was_inserted(text + "ü", start + end, start + text + end)


def test_text_that_was_there_already_is_no_proof():
    assert not was_inserted("a", "abc", "abc")
    assert not was_inserted("ab", "ab", "aba")
    assert not was_inserted("ab", "", "abab")
    assert was_inserted("new", "old", "new")


def test_looking_needs_no_approval_and_every_change_does(start):
    hands = start(Approvals("ask"), foreground=True)
    hands.do("list_apps"), hands.do("focus_app", app="Notes"), hands.do("capture")
    hands.do("wait", seconds=0)
    for action, more in [
        *((f"{kind}click", {"element": 2}) for kind in ("", "double_", "right_", "middle_")),
        ("drag", {"element": 1, "to_element": 2}),
        ("scroll", {"direction": "down"}),
        ("type", {"text": "a"}),
        ("key", {"keys": "a"}),
        ("focus_app", {"app": "Notes", "foreground": True}),
    ]:
        assert "no terminal" in hands(action, **more).refusal
    assert hands.backend.sent == []


def test_each_answer_lasts_as_long_as_it_says(start):
    ask = answering("deny", "once", "run", "always", "deny")
    hands = start(Approvals("ask", ask))
    hands.do("capture")
    assert [hands("click", element=2).is_error for _ in range(4)] == [True, False, False, False]
    hands.do("key", keys="enter"), hands.do("key", keys="tab")
    hands.do("focus_app", app="Bank")
    assert hands("key", keys="tab").refusal == "Denied: the user did not allow this key in Bank."
    assert ask.questions[0] == 'In Notes, the agent wants to click on the push button "OK".'
    assert len(ask.questions) == len(hands.backend.sent) == 5

    for approvals, allowed in [
        (Approvals("ask", answering("deny")), True),
        (Approvals("saved"), True),
        (Approvals("ask"), False),
        (Approvals("none", answering()), False),
    ]:
        later = start(approvals)
        later.do("capture")
        assert later("key", keys="tab").is_error is not allowed
        assert later("click", element=2).refusal


def test_a_damaged_file_of_approvals_is_named():
    write(state_dir(), {"computer-approvals.json": ["click"]})
    with pytest.raises(UsageError, match=r"computer-approvals\.json cannot be read"):
        Approvals("saved")
