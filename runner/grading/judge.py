"""Having a model decide the claims that a suite makes in prose."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from pydantic import ValidationError

from runner.access.api_errors import UnusableAnswer
from runner.access.model import Model, Question
from runner.errors import CredentialError, TrialError
from runner.grading.finding import CannotTell, Finding, compact, quoted
from runner.grading.material import Material
from runner.grading.question import BACKGROUND, Ballot, Vote, question, reference_title
from runner.grading.scores import reaches
from runner.suite import checks
from runner.text import one_line
from runner.trial import Attempt, Trial


@dataclass(frozen=True)
class Judgement:
    outcomes: tuple[Finding | TrialError, ...] = ()
    """One for each claim, in order."""
    cost_usd: float | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Judge:
    model: Model
    votes: int = 1
    """The least number of judgements. A suite may ask for more."""

    def judge(self, claims: Sequence[checks.Judge], trial: Trial, attempt: Attempt) -> Judgement:
        """One call for each vote covers every claim. Raises only CredentialError."""
        material = Material(trial, attempt, claims)
        material.add_request()
        outcomes = _gather(material, claims)
        asked = {place: claim for place, claim in enumerate(claims) if place not in outcomes}
        costs: list[float | None] = []
        if asked:
            if trial.case.expected_output:
                material.add_text(BACKGROUND, trial.case.expected_output)
            for number, claim in enumerate(asked.values(), 1):
                if claim.reference:
                    material.add_text(reference_title(number), claim.reference)
            found = self._decide(material, list(asked.values()), costs)
            outcomes.update(zip(asked, found, strict=True))
        known = [cost for cost in costs if cost is not None]
        unpriced = (f"The judge's cost is not known for {self.model.name}.",) * (None in costs)
        return Judgement(
            outcomes=tuple(outcomes[place] for place in range(len(claims))),
            cost_usd=sum(known) if known else None,
            notes=material.notes + unpriced,
        )

    def _decide(
        self, material: Material, claims: Sequence[checks.Judge], costs: list[float | None]
    ) -> Sequence[Finding | TrialError]:
        asking = question(material.exhibits, claims)
        votes = max(self.votes, *(claim.votes or 1 for claim in claims))
        try:
            ballots = [_votes(self._ask(asking, costs), len(claims)) for _ in range(votes)]
        except CredentialError:
            raise
        except TrialError as error:
            fix = error.fix or "`evalrun regrade` grades a run again without running the agent."
            failure = TrialError(error.kind, f"The judge failed: {error.message}", fix=fix)
            return [failure] * len(claims)
        shown = _squeezed(" ".join(part for part in asking.parts[:-1] if isinstance(part, str)))
        return [
            _finding(claim, [ballot[place] for ballot in ballots], shown)
            for place, claim in enumerate(claims)
        ]

    def _ask(self, asking: Question, costs: list[float | None]) -> dict[str, Any]:
        try:
            answer = self.model.ask(asking)
        except UnusableAnswer as error:
            costs.append(error.cost_usd)
            raise
        costs.append(answer.cost_usd)
        return answer.data


def _gather(material: Material, claims: Sequence[checks.Judge]) -> dict[int, Finding | TrialError]:
    """Add what the claims are about. Returns the outcome of each that needs no judge, by place."""
    settled: dict[int, Finding | TrialError] = {}
    for place, claim in enumerate(claims):
        try:
            if claim.target and not material.add_target(claim.target):
                evidence = f"No file matches {claim.target.path}."
                settled[place] = Finding(False, evidence, fails_either_way=True)
        except TrialError as error:
            settled[place] = error
    if any(claim.target is None for claim in claims):
        material.add_whole_trial()
    return settled


def _votes(answer: dict[str, Any], claims: int) -> list[Vote]:
    try:
        votes = Ballot.model_validate_json(compact(answer)).verdicts
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise CannotTell(f"its answer is malformed ({place}: {first['msg']}).") from None
    numbers = sorted(vote.claim for vote in votes)
    if numbers != list(range(1, claims + 1)):
        raise CannotTell(f"it was given {claims} claims, and answered {one_line(str(numbers))}.")
    return sorted(votes, key=lambda vote: vote.claim)


def _finding(claim: checks.Judge, votes: Sequence[Vote], shown: str) -> Finding:
    def holds(vote: Vote) -> bool:
        return vote.passed if claim.threshold is None else reaches(vote.score, claim.threshold)

    ayes, score = sum(map(holds, votes)), fmean(vote.score for vote in votes)
    majority = ayes > len(votes) / 2
    speaker = next(vote for vote in votes if holds(vote) == majority)
    words = [one_line(speaker.reason, 600)]
    if speaker.quote.strip():
        words.append(quoted(speaker.quote, 400))
        if _squeezed(speaker.quote) not in shown:
            words.append("(The quotation is not word for word in what the judge saw.)")
    if score != float(majority):
        words.append(f"The judge scored it {score:.2f}.")
    if len(votes) > 1:
        words.append(f"{ayes} of {len(votes)} votes found it true.")
    return Finding(
        majority,
        " ".join(words),
        score=score if claim.partial_credit else None,
        fails_either_way=ayes * 2 == len(votes),
    )


def _squeezed(text: str) -> str:
    return " ".join(text.split())
