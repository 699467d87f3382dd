"""Has a model decide the claims that a suite makes in prose."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from statistics import fmean

from runner.errors import CredentialError, TrialError
from runner.grading.checks.files import listed
from runner.grading.checks.outcome import CannotTell, CheckOutcome, quoted
from runner.grading.judge.client import JudgeClient
from runner.grading.judge.evidence import TrialEvidence
from runner.grading.judge.exhibits import ContextBudget, FittedExhibits
from runner.grading.judge.question import Vote, question, reference_title, votes_in
from runner.llm.model import Model
from runner.stats.samples import reaches
from runner.suite import checks
from runner.text import one_line
from runner.trial import Attempt, Trial

Outcome = CheckOutcome | TrialError


@dataclass(frozen=True)
class Judgement:
    outcomes: tuple[Outcome, ...] = ()
    """One for each claim, in order."""
    cost_usd: float | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class ModelJudge:
    """Grades prose claims with a model, by majority vote."""

    model: Model
    votes: int = 1
    """The least number of judgements. A suite may ask for more."""
    context_tokens: int = 200_000

    def asker(self) -> JudgeClient:
        return JudgeClient(self.model, ContextBudget.in_window(self.context_tokens))

    def judge(self, claims: Sequence[checks.Judge], trial: Trial, attempt: Attempt) -> Judgement:
        """Decide all the claims, with one model call per vote. Raises only CredentialError."""
        material = TrialEvidence(trial, attempt, " ".join(claim.criteria for claim in claims))
        material.add_task()
        outcomes, files = _add_subjects(material, claims)
        asker = self.asker()
        if any(files.values()):
            outcomes |= _unseen(files, material.fitted(asker.budget))
        asked = {place: claim for place, claim in enumerate(claims) if place not in outcomes}
        for number, claim in enumerate(asked.values(), 1):
            if claim.reference:
                material.add_text(reference_title(number), claim.reference)
        shown, found = self._decide(asker, material, list(asked.values()))
        # The model may have turned out to take less than was planned.
        outcomes = dict(zip(asked, found, strict=True)) | _unseen(files, shown) | outcomes
        unpriced = f"The judge's cost is not known for {self.model.name}."
        return Judgement(
            outcomes=tuple(outcomes[place] for place in range(len(claims))),
            cost_usd=asker.cost_usd,
            notes=(*shown.notes, unpriced) if None in asker.costs else shown.notes,
        )

    def _decide(
        self, asker: JudgeClient, material: TrialEvidence, claims: Sequence[checks.Judge]
    ) -> tuple[FittedExhibits, Sequence[Outcome]]:
        fitted = cache(material.fitted)
        votes = max((max(self.votes, claim.votes or 1) for claim in claims), default=0)
        parse = partial(votes_in, claims=len(claims))
        try:
            ballots = [
                asker.ask(lambda budget: question(fitted(budget), claims), parse)
                for _ in range(votes)
            ]
        except CredentialError:
            raise
        except TrialError as error:
            fix = error.fix or "`evalrun regrade` grades a run again without running the agent."
            message = f"The judge failed. {error.message}"
            failure = TrialError(error.kind, message, fix=fix, lasting=error.lasting)
            return fitted(asker.budget), [failure] * len(claims)
        shown = fitted(asker.budget)
        text = _collapse_whitespace(
            " ".join(it.content for it in shown.exhibits if isinstance(it.content, str))
        )
        return shown, [
            _outcome(claim, [ballot[place] for ballot in ballots], text)
            for place, claim in enumerate(claims)
        ]


def _add_subjects(
    material: TrialEvidence, claims: Sequence[checks.Judge]
) -> tuple[dict[int, Outcome], dict[int, list[str]]]:
    """Adds what the claims are about.

    Returns, by place, the outcome of each claim that needs no judge, and the files of the others.
    """
    settled: dict[int, Outcome] = {}
    files: dict[int, list[str]] = {}
    for place, claim in enumerate(claims):
        try:
            if claim.target and not (paths := material.add_target(claim.target)):
                evidence = f"No file matches {claim.target.path}."
                settled[place] = CheckOutcome(False, evidence, fails_either_way=True)
            elif claim.target:
                files[place] = list(filter(None, paths))
        except TrialError as error:
            settled[place] = error
    if any(claim.target is None for claim in claims):
        material.add_steps()
        material.add_output()
    return settled, files


def _unseen(files: dict[int, list[str]], shown: FittedExhibits) -> dict[int, Outcome]:
    """An error for each claim about files of which the judge is shown nothing."""
    return {
        place: CannotTell(
            f"The judge cannot be shown {listed(paths)}. {' '.join(shown.notes)}",
            fix="Check it with a `command`.",
        )
        for place, paths in files.items()
        if paths and shown.paths.isdisjoint(paths)
    }


def _outcome(claim: checks.Judge, votes: Sequence[Vote], shown: str) -> Outcome:
    def holds(vote: Vote) -> bool:
        return vote.passed if claim.threshold is None else reaches(vote.score, claim.threshold)

    decided = [vote for vote in votes if not vote.cannot_tell]
    votes_for = sum(map(holds, decided))
    if len(decided) < len(votes) and max(votes_for, len(decided) - votes_for) <= len(votes) / 2:
        reason = next(vote.reason for vote in votes if vote.cannot_tell)
        return CannotTell(f"The judge cannot tell: {one_line(reason, 600)}")
    majority, score = votes_for > len(votes) / 2, fmean(vote.score for vote in decided)
    speaker = next(vote for vote in decided if holds(vote) == majority)
    words = [one_line(speaker.reason, 600)]
    if speaker.quote.strip():
        words.append(quoted(speaker.quote, 400))
        if _collapse_whitespace(speaker.quote) not in shown:
            words.append("(The quotation is not word for word in what the judge saw.)")
    if score != float(majority):
        words.append(f"The judge scored it {score:.2f}.")
    if len(votes) > 1:
        words.append(f"{votes_for} of {len(votes)} votes found it true.")
    return CheckOutcome(
        majority,
        " ".join(words),
        score=score if claim.partial_credit else None,
        fails_either_way=votes_for * 2 == len(votes),
    )


def _collapse_whitespace(text: str) -> str:
    return " ".join(text.split())
