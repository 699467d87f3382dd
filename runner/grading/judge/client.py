"""Calls the judge model, retries unusable answers and tracks the cost."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from pydantic import ValidationError

from runner.errors import FailureKind, TrialError
from runner.grading.checks.outcome import CannotTell, compact
from runner.grading.judge.exhibits import IMAGE_COST, ContextBudget, size_of
from runner.grading.scores import total_cost
from runner.llm.api_errors import UnusableAnswer, is_about_images, is_too_long
from runner.llm.model import Image, Model, Question
from runner.record import Record

MIN_BUDGET = 4000

Parsed = TypeVar("Parsed")
AnyRecord = TypeVar("AnyRecord", bound=Record)


class MalformedAnswer(Exception):
    """The answer is not in the form that was asked for, or contradicts itself."""


def validated(form: type[AnyRecord], answer: dict[str, Any]) -> AnyRecord:
    try:
        return form.model_validate_json(compact(answer).encode(errors="replace"))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise MalformedAnswer(f"Its answer is malformed ({place}: {first['msg']}).") from None


@dataclass
class JudgeClient:
    """Queries the judge about one trial or pair. Limits that it discovers apply to later votes."""

    model: Model
    budget: ContextBudget
    costs: list[float | None] = field(default_factory=list)

    @property
    def cost_usd(self) -> float | None:
        return total_cost(self.costs)

    def ask(
        self,
        question_for: Callable[[ContextBudget], Question],
        parse: Callable[[dict[str, Any]], Parsed],
    ) -> Parsed:
        """Ask and parse the answer, retrying a malformed one once. Raises TrialError."""
        correction: tuple[str, ...] = ()
        while True:
            question = question_for(self.budget)
            parts = tuple(map(_encodable, (*question.parts, *correction)))
            try:
                return parse(self._answer(replace(question, parts=parts)))
            except (MalformedAnswer, UnusableAnswer) as error:
                if correction:
                    raise CannotTell(f"It was asked twice. {error}") from None
                correction = (_correction(error, question),)
            except TrialError as error:
                if not self._reduce_budget(error, question):
                    raise

    def _answer(self, question: Question) -> dict[str, Any]:
        try:
            answer = self.model.ask(question)
        except UnusableAnswer as error:
            self.costs.append(error.cost_usd)
            raise
        self.costs.append(answer.cost_usd)
        return answer.data

    def _reduce_budget(self, error: TrialError, question: Question) -> bool:
        """Shrink the budget or drop images, if the API rejected either. Return whether to retry."""
        if error.kind is not FailureKind.API_ERROR:
            return False
        if is_too_long(error.message):
            sent = sum(size_of(it) if isinstance(it, str) else IMAGE_COST for it in question.parts)
            size = min(sent, self.budget.size) // 2
            self.budget = replace(self.budget, size=size, image_bytes=self.budget.image_bytes // 2)
            return size >= MIN_BUDGET
        if is_about_images(error.message) and any(isinstance(it, Image) for it in question.parts):
            self.budget = replace(self.budget, images=0)
            return True
        return False


def _correction(error: Exception, question: Question) -> str:
    # An unusable answer is not quoted back, as it may repeat an exhibit outside its tags.
    fault = (
        str(error) if isinstance(error, MalformedAnswer) else "It was not one whole JSON object."
    )
    return (
        f"An earlier answer to this could not be used. {fault} Answer afresh, with one JSON "
        f"object that fits this schema: {compact(question.schema)}"
    )


def _encodable(part: str | Image) -> str | Image:
    """Replace lone surrogates, which a tool's output may hold and no request can carry."""
    return part.encode(errors="replace").decode() if isinstance(part, str) else part
