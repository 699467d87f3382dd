"""Checks on calls, where what came of the call matters."""

import pytest

from runner.suite import checks as c
from runner.trace import ToolResult
from tests.grading.build import calls, verdict

ADD = c.CallPattern(name="add")
REJECTED = ToolResult(tool_call_id="0", result="n is no integer.", is_error=True, undelivered=True)
WANTING_ADD = [
    c.ToolCalled(call=ADD),
    c.ToolOrder(calls=(ADD,)),
    c.ToolScore(expected=(ADD,)),
    c.CallSequence(steps=(c.ExpectedCall(call=ADD),)),
]


def returning(expected):
    return c.CallSequence(steps=(c.ExpectedCall(call=ADD, result=expected),))


@pytest.mark.parametrize("check", WANTING_ADD, ids=lambda check: check.type)
def test_a_call_that_was_not_delivered_earns_nothing(check):
    found = verdict(check, events=(*calls("add"), REJECTED))
    assert (found.status, found.score) == ("failed", 0)
    assert "A call to add was not delivered: n is no integer." in found.evidence
    assert (
        verdict(check, events=(*calls("add"), REJECTED.replace(undelivered=None))).status
        == "passed"
    )


@pytest.mark.parametrize("check", WANTING_ADD[:3], ids=lambda check: check.type)
def test_a_second_try_that_is_delivered_counts(check):
    assert verdict(check, events=(*calls("add", "add"), REJECTED)).status == "passed"


@pytest.mark.parametrize(
    "ban",
    [
        c.ToolCalled(call=ADD, negate=True),
        c.ToolCalled(call=ADD, min=0, max=0),
        c.ToolOrder(calls=(ADD,), negate=True),
        c.ToolScore(forbidden=(ADD,)),
        c.CallSequence(steps=()),
    ],
)
def test_a_banned_call_fails_though_it_was_not_delivered(ban):
    assert verdict(ban, events=(*calls("add"), REJECTED)).status == "failed"


def test_a_result_is_checked_without_the_remark_and_a_miss_shows_both_sides():
    events = (*calls("add"), ToolResult(tool_call_id="0", result="Added.", remark="[Now /cart]"))
    assert verdict(returning("Added."), events=events).status == "passed"
    missed = verdict(returning("Sent."), events=events)
    assert missed.evidence.startswith('Call 1, add, returned “Added.”, where "Sent." was expected.')


def test_an_error_can_be_stated_as_chromes_runner_gives_it():
    failed = ToolResult(tool_call_id="0", result="Sold out", is_error=True)
    check = returning({"error": {"$contains": "Sold"}})
    assert verdict(check, events=(*calls("add"), failed)).status == "passed"
    assert verdict(check, events=(*calls("add"), failed.replace(is_error=False))).status == "failed"
