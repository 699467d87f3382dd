"""The loop's decisions. Trials are worked out in this process; the rewriter is asked over HTTP."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.authoring.optimize.run import OptimizeSettings, optimize
from runner.authoring.optimize.split import split_queries
from runner.catalog.skill import load_skill
from runner.engine.planning.plan import make_plan
from runner.engine.planning.request import RunRequest
from runner.errors import Exit, UsageError
from runner.grading.analysis.summary import summarise
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.results.run import Stop
from runner.scripted.judge import structured
from runner.scripted.script import Reply
from runner.suite.model import Kind
from tests.authoring.optimize.scripts import ORIGINAL, chooses, queries, script
from tests.grading.build import case, heading, trials
from tests.support import skill_md, write

HOST = SandboxedOptions(isolation="local")
SKILL = Path("notes/SKILL.md")
A_TRIAL = 0.01


@dataclass
class Bench:
    """Stands in for the engine. `letter` says how a query goes with a description."""

    letter: object = None
    stops: dict = field(default_factory=dict)
    requests: list = field(default_factory=list)
    warnings: list = field(default_factory=list)

    def notice(self, text):
        pass

    def warn(self, text):
        self.warnings.append(text)

    def measure(self, request):
        self.requests.append(request)
        with make_plan(request, HOST) as plan:
            results = [self._result(trial) for trial in plan.trials()]
        reason = self.stops.get(len(self.requests))
        run = heading(arms=tuple(arm.info() for arm in plan.arms)).replace(
            run_dir=".", stopped=reason and Stop(reason=reason, message="It stopped.")
        )
        return summarise(run, plan.suite.cases, results)

    def _result(self, trial):
        query, description = trial.case, trial.arm.skills[0].description
        usual = "FP"[chooses(description, query.prompt) == query.should_trigger]
        letter = (self.letter and self.letter(description, query)) or usual
        return trials(query, letter, trial.arm.name, cost_usd=A_TRIAL)[0]

    def run(self, rounds=4, apply=True, rewriter=None, **fields):
        request = RunRequest(suite="notes", skill=Path("notes"), only=Kind.TRIGGER, **fields)
        return optimize(
            request, HOST, OptimizeSettings(rounds, rewriter, apply), self.measure, self
        )


@pytest.fixture(autouse=True)
def skill(home):
    write(".", {SKILL: skill_md(description=ORIGINAL), "notes/evals/triggers.json": queries(17)})


@pytest.fixture
def split():
    with make_plan(RunRequest(suite="notes"), HOST) as plan:
        return split_queries(plan.suite.cases, "notes")


@pytest.fixture
def answers(model):
    def start(*descriptions):
        left = list(descriptions)
        return model(lambda request: structured(request, {"description": left.pop(0)}))

    return start


def described():
    return load_skill(SKILL).description


def test_only_apply_writes(model):
    model(script)
    bench = Bench()
    found = bench.run(apply=False)
    assert (found.exit_code, found.applied, described()) == (Exit.PASSED, False, ORIGINAL)
    assert f"-description: {ORIGINAL}\n+description: " in found.diff
    assert found.test.conclusion == "higher"
    assert bench.warnings == []


def test_validation_picks_the_winner_and_the_earliest_wins_a_tie(answers, split):
    def letter(description, query):
        good_at = split.train[1:] if description == "Overfit." else split.validation + split.test
        return "FP"[description != ORIGINAL and query.id in good_at]

    answers("Overfit.", "General.", "As general.")
    found = Bench(letter).run(rounds=3)
    assert found.winner.description == described() == "General."
    assert "after 3 rewrites" in found.ending


def test_with_no_better_rewrite_the_test_part_is_not_spent(answers, split):
    answers("Also helps with files.")
    bench = Bench()
    found = bench.run(rounds=1)
    assert (found.winner, found.diff, found.exit_code, described()) == (None, "", 0, ORIGINAL)
    assert all(set(request.cases).isdisjoint(split.test) for request in bench.requests)


def test_a_description_with_no_failures_is_not_rewritten(model):
    served = model(script)
    assert len(Bench(lambda *_: "P").run().rounds) == 1
    assert served.requests == []


def test_a_winner_that_does_worse_on_the_test_part_is_not_applied(answers, split):
    answers("Lucky.")
    found = Bench(lambda text, query: "PF"[(text == "Lucky.") == (query.id in split.test)]).run()
    assert (found.exit_code, found.applied, described()) == (Exit.FAILED, False, ORIGINAL)


def test_a_winner_that_only_ties_on_ten_queries_is_not_applied(answers, split):
    answers("Lucky.")
    found = Bench(lambda text, query: "FP"[text == "Lucky." or query.id in split.test]).run()
    assert (found.exit_code, found.decision, described()) == (Exit.PASSED, "too_few", ORIGINAL)


@pytest.mark.parametrize(
    ("bad", "told"),
    [
        ("changelog " * 103, "1,029 characters"),
        ("", "no description"),
        (7, "no description"),
        ("A <b>changelog</b>", "angle bracket"),
        ("changelog \x1b[2J", "control character"),
        (ORIGINAL, "tried already"),
    ],
)
def test_an_unfit_answer_is_asked_for_again(answers, bad, told):
    longest = "changelog " + "x" * 1014
    served = answers(bad, longest)
    assert Bench().run(runs=1).applied
    assert told in json.loads(served.requests[1].prompt)["your_last_answer"]["refused_because"]
    assert described() == longest


@pytest.mark.parametrize(
    ("reply", "message"),
    [(Reply("Not JSON."), "None of its 3 answers"), (Reply("no model", status=404), "404")],
)
def test_a_failed_rewriter_is_an_error_that_keeps_what_was_measured(model, reply, message):
    model(reply)
    found = Bench().run()
    assert (found.exit_code, len(found.rounds), described()) == (Exit.NOT_MEASURED, 1, ORIGINAL)
    assert message in found.error


def test_a_query_that_was_never_measured_is_not_a_miss(answers, split):
    answers("For a changelog.")
    broken = split.validation[0]
    found = Bench(lambda text, query: text != ORIGINAL and query.id == broken and "E").run()
    assert (found.exit_code, found.winner) == (Exit.NOT_MEASURED, None)
    assert broken in found.error


@pytest.mark.parametrize(("reason", "code"), [("interrupted", 130), ("usage_limit", 3)])
def test_a_stop_shows_the_best_so_far_and_spends_no_more(model, reason, code):
    model(script)
    bench = Bench(stops={3: reason})
    found = bench.run()
    assert (found.exit_code, found.winner.number, found.test) == (code, 1, None)
    assert (len(bench.requests), described()) == (3, ORIGINAL)
    assert "changelog" in found.diff


def test_the_ceiling_is_shared_and_keeps_enough_back_for_the_test(model):
    # A round is 24 queries and costs $0.24. The test is 10 queries twice, and costs $0.20.
    model(script)
    bench = Bench()
    found = bench.run(runs=1, max_cost=0.9)
    assert (found.exit_code, len(found.rounds), found.applied) == (0, 2, True)
    assert "--max-cost" in found.ending
    assert found.cost_usd == pytest.approx(0.68 + found.rewriter_cost_usd)
    ceilings = [request.max_cost for request in bench.requests]
    assert ceilings == pytest.approx([0.9, 0.9 - 0.24 - 0.25, 0.9 - 0.48], abs=0.001)


def test_a_round_that_runs_out_of_money_is_dropped(model):
    model(script)
    found = Bench(stops={3: "cost_limit"}).run(max_cost=100)
    assert (found.exit_code, found.winner.number, found.test.cases) == (0, 1, 10)


def test_a_ceiling_too_low_for_one_rewrite_says_what_would_do(model):
    served = model(script)
    found = Bench().run(runs=1, max_cost=0.5)
    assert (found.exit_code, served.requests) == (Exit.NOT_MEASURED, [])
    assert "$0.73" in found.error


def test_an_unpriced_rewriter_is_reported(model):
    model(script)
    assert "not known" in Bench().run(rewriter="in-house").warnings[0]


def test_a_description_that_was_edited_meanwhile_is_not_overwritten(model, split):
    def letter(_, query):
        if query.id in split.test:
            SKILL.write_text(skill_md(description="Mine."))

    model(script)
    found = Bench(letter).run()
    assert (found.exit_code, found.applied, described()) == (Exit.NOT_MEASURED, False, "Mine.")


def test_a_linked_file_keeps_its_link_and_its_mode(model):
    real = SKILL.rename("real.md").resolve()
    real.chmod(0o640)
    SKILL.symlink_to(real)
    model(script)
    assert Bench().run().applied
    assert SKILL.is_symlink()
    assert (real.stat().st_mode & 0o777, "changelog" in real.read_text()) == (0o640, True)


def test_several_skills_are_refused():
    write(".", {"notes/a/SKILL.md": skill_md("a"), "notes/b/SKILL.md": skill_md("b")})
    SKILL.unlink()
    write(".", {"notes/evals/triggers.json": [query | {"skill": "a"} for query in queries(3)]})
    with pytest.raises(UsageError, match="exactly one skill"):
        Bench().run()


@given(st.integers(3, 30), st.integers(3, 30), st.randoms(use_true_random=False))
def test_every_part_has_both_labels_whatever_the_order(wanted, unwanted, random):
    cases = [case(f"y{n}", True) for n in range(wanted)]
    cases += [case(f"n{n}", False) for n in range(unwanted)]
    cases.append(case("y-copy", True, prompt=" Y0 "))
    parts = [set(ids) for _, ids in split_queries(cases, "notes")]
    assert sum(map(len, parts)) == len(set.union(*parts)) == len(cases)
    assert all({name[0] for name in part} == {"y", "n"} for part in parts)
    assert any({"y0", "y-copy"} <= part for part in parts)
    random.shuffle(cases)
    assert [set(ids) for _, ids in split_queries(cases, "notes")] == parts
