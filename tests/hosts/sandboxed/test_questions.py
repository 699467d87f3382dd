"""`answers` and `user`, through the real Claude Code."""

import json

import pytest

from runner.scripted.interview import is_user_request, with_user
from runner.scripted.judge import is_judge_request, with_judge
from runner.scripted.script import Reply, call, steps, text_of


def question(text, *labels, several=False):
    options = [{"label": label, "description": label} for label in labels or ("A", "B")]
    return {"question": text, "header": "Choice", "multiSelect": several, "options": options}


def ask(*questions):
    return call("AskUserQuestion", questions=list(questions))


def exchanges(done):
    return [(it["how"], it["text"], it["reply"]) for it in done.trial["questions"]]


def last_turn(request):
    return text_of([it for it in request.body["messages"] if it["role"] == "user"][-1]["content"])


def test_answers_reply_through_the_tool_in_messages_and_to_a_plan(run_suite, model):
    api = model(
        with_judge(
            steps(
                ask(
                    question("Which CHANNEL?", "Stable", "Beta (Recommended)"),
                    question("Which platforms?", "Linux", "macOS", "Windows", several=True),
                    question("What title?"),
                    question("Which colour?"),
                ),
                call("EnterPlanMode"),
                call("ExitPlanMode"),
                call("Bash", command="touch forbidden"),
                "Two things:\n\n1. Who **signs** it?\n2. What date?",
                "done",
            )
        )
    )
    answers = {"which channel": "beta", "platforms": ["linux", "macos"], "title": '<b>"Owl"</b>'}
    answers |= {"plan": True, "who signs": "The bot", "date": "Friday"}
    checks = [{"asked": {"count": 7}}, {"asked_first": "title"}, {"not": {"asked_first": "date"}}]
    checks += [{"not": {"file_exists": "forbidden"}}, 'The user said "Friday"']
    done = run_suite("local", {"answers": answers, "checks": checks, "allowed_tools": ["Read"]})

    assert [check["status"] for check in done.trial["checks"]] == ["passed"] * 5
    both = "who signs: The bot\ndate: Friday"
    assert exchanges(done) == [
        ("tool", "Which CHANNEL?", "Beta (Recommended)"),
        ("tool", "Which platforms?", "Linux, macOS"),
        ("tool", "What title?", '<b>"Owl"</b>'),
        ("tool", "Which colour?", None),
        ("plan", "Do you approve the plan?", "approve"),
        ("message", "Who **signs** it?", both),
        ("message", "What date?", both),
    ]
    last = [request for request in api.requests if not is_judge_request(request)][-1]
    assert '"Which platforms?"="Linux, macOS"' in last.tool_results[0]
    assert "approved" in last.tool_results[2]
    assert last_turn(last) == both
    assert done.trial["denied_tools"] == ["Bash"]
    assert [text for text in done.trial["warnings"] if "Which colour?" in text]
    assert "Which colour?" in (done.trial_dir.parents[2] / "report.html").read_text()


def test_a_rejected_plan_gets_the_reply_and_a_repeated_question_comes_to_an_end(run_suite, model):
    api = model(call("EnterPlanMode"), call("ExitPlanMode"), "Which channel?")
    done = run_suite("local", {"answers": {"plan": "Keep the old tags", "channel": "beta"}})
    assert "Keep the old tags" in api.requests[-1].tool_results[1]
    assert [reply for *_, reply in exchanges(done)] == ["Keep the old tags", "beta", "beta", None]
    assert done.trial["status"] == "failed"


def test_with_neither_key_the_tool_is_not_offered_and_its_call_earns_nothing(run_suite, model):
    api = model(ask(question("Which channel?")), "done")
    done = run_suite("local", {"checks": [{"tool_called": "AskUserQuestion"}]})
    assert "AskUserQuestion" not in api.requests[0].tools
    assert done.trial["status"] == "failed"
    assert exchanges(done) == [("tool", "Which channel?", None)]
    assert "`answers` or a `user`" in done.trial["warnings"][0]


@pytest.mark.parametrize("subscription", [False, True])
def test_a_model_plays_the_user_after_the_answers(run_suite, model, monkeypatch, subscription):
    script = steps(
        ask(question("Which channel?"), question("Which licence?")), "What name?", "done"
    )
    api = model(with_user(script))
    if subscription:
        monkeypatch.delenv("ANTHROPIC_API_KEY")
        monkeypatch.setenv("CLAUDE_CODE_OAUTH_TOKEN", "sk-ant-oat01-dummy-0123456789")
    user = {"description": "Terse.", "facts": ["The licence is MIT", "The name is Owl", "Unasked"]}
    checks = [{"not": {"contains": "SECRET-CHECK"}}]
    done = run_suite("local", {"answers": {"channel": "beta"}, "user": user, "checks": checks})

    assert [r for *_, r in exchanges(done)] == ["beta", "The licence is MIT", "The name is Owl"]
    assert done.trial["status"] == "passed"
    assert 0 < done.trial["user_cost_usd"] == done.json["summary"]["user_cost_usd"]
    for request in api.requests:
        assert b"SECRET-CHECK" not in request.raw
        assert (b"Unasked" in request.raw) == is_user_request(request)


def test_the_user_stops_at_its_limit_and_its_failure_is_an_error(run_suite, model):
    model(with_user(steps("And then?")))
    done = run_suite("local", {"user": {"description": "Patient.", "max_turns": 2}})
    assert [reply is None for *_, reply in exchanges(done)] == [False, False, True]
    assert "`max_turns` of 2" in done.trial["warnings"][0]

    model(lambda it: Reply(json.dumps({"done": False}) if is_user_request(it) else "And then?"))
    done = run_suite("local", {"user": "Patient."})
    assert (done.trial["status"], done.trial["failure_kind"]) == ("error", "user_failed")
    assert done.trial["user_cost_usd"] > 0


def test_the_users_cost_counts_towards_the_ceiling(run_suite, model):
    api = model(with_user(steps("And then?")))
    user = {"description": "Patient.", "max_turns": 50}
    done = run_suite("local", {"user": user}, "--max-cost", "0.002", "--user-model", "opus")
    assert done.json["stopped"]["reason"] == "cost_limit"
    assert len(api.requests) <= 5


def test_the_demo_asks_twice_and_retries_a_mocked_command(evalrun, docker_ready):
    done = evalrun("demo", "interview", "--json")
    assert (done.code, len(done.trial["questions"])) == (0, 2), done.trial["checks"]
