"""Telling whether a message ends on a question."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.questions import closing_questions


@pytest.mark.parametrize(
    ("message", "questions"),
    [
        ("Done.", []),
        ("I read it. Which channel, e.g. beta?", ["Which channel, e.g. beta?"]),
        ("**Which one?**\n\n- a\n- b\n\nI suggest a.", ["**Which one?**"]),
        ("1. Name?\n2. Date? (optional)", ["Name?", "Date? (optional)"]),
        ("Please confirm the version.", ["Please confirm the version."]),
        ("どちらですか\uff1f", ["どちらですか\uff1f"]),
        ("Why? " + "Because it is so. " * 30, []),
        ("## Why?\nIt is so.\n```\nx = a ?\n```\n> Who?", []),
        ("See https://example.com/?a=1", []),
    ],
)
def test_closing_questions(message, questions):
    assert closing_questions(message) == questions


@given(st.text("ab?.!\n -#`(1)"))
def test_each_question_is_a_part_of_the_message(message):
    assert all(question and question in message for question in closing_questions(message))
