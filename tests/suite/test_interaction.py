"""Reading `answers`, `user`, command mocks and their checks."""

import pytest

from tests.support import write


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("answers: [beta]", "answers: must be a mapping"),
        ("answers: {channel: }", "answers.channel"),
        ("answer: {a: b}", "Did you mean 'answers'"),
        ("user: {fact: [x], description: y}", "Did you mean 'facts'"),
        ("user: {facts: [x]}", "user.description"),
        ("mocks: [{command: gh pr}]", "Put its arguments under `match`"),
        ("mocks: [{command: bash}]", "cannot be mocked"),
        ("mocks: [{command: gh, match: '('}]", "mocks[0].match"),
        ("mocks: [{command: gh, exit_code: 300}]", "exit_code"),
        ("mocks: [{command: gh}, {command: gh, match: a}]", "can never match"),
        ("mocks: [{command: gh, reply: a, replies: [b]}]", "cannot stand beside"),
        ("mocks: [{match: a}]", "mocks[0].command"),
        ("checks: [{command_called: gh}]", "gh has no mock"),
        ("checks: [{asked: 2}]", "asked: {count: N}"),
    ],
)
def test_a_bad_key_is_named_with_its_fix(cli, tmp_path, keys, message):
    checks = "" if keys.startswith("checks") else "    checks: [{contains: x}]\n"
    write(tmp_path, {"evals.yaml": f"cases:\n  - prompt: Go\n    {keys}\n{checks}"})
    done = cli("check", "evals.yaml")
    assert done.code == 2
    assert "evals.yaml:" in done.stderr and message in done.stderr


def test_another_tools_words_start_no_model_and_are_no_typos(cli, tmp_path):
    case = {"prompt": "Go", "expectations": ["It works"], "user": "root", "users": 3}
    write(tmp_path, {"evals.json": {"skill_name": "x", "evals": [case]}})
    done = cli("check", "evals.json")
    assert done.code == 0
    assert "'user' is taken as a note" in done.text
