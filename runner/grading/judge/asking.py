"""Gets a usable answer out of the judge's model, and counts what that costs."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from pydantic import ValidationError

from runner.errors import FailureKind, TrialError
from runner.grading.checks.outcome import CannotTell, compact
from runner.grading.judge.exhibits import IMAGE_COST, Room, size_of
from runner.llm.api_errors import UnusableAnswer
from runner.llm.model import Image, Model, Question
from runner.llm.rejections import is_about_images, is_too_long
from runner.record import Record

SMALLEST_ROOM = 4000

Parsed = TypeVar("Parsed")
AnyRecord = TypeVar("AnyRecord", bound=Record)


class Malformed(Exception):
    """The answer is not in the form that was asked for, or contradicts itself."""


def validated(form: type[AnyRecord], answer: dict[str, Any]) -> AnyRecord:
    try:
        return form.model_validate_json(compact(answer).encode(errors="replace"))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise Malformed(f"Its answer is malformed ({place}: {first['msg']}).") from None


@dataclass
class Asker:
    """Asks about one trial or pair. What it learns of the model's limits holds for later votes."""

    model: Model
    room: Room
    costs: list[float | None] = field(default_factory=list)

    @property
    def cost_usd(self) -> float | None:
        known = [cost for cost in self.costs if cost is not None]
        return sum(known) if known else None

    def ask(
        self, question_for: Callable[[Room], Question], parse: Callable[[dict[str, Any]], Parsed]
    ) -> Parsed:
        """An answer that `parse` finds malformed is asked for once more. Raises TrialError."""
        correction: tuple[str, ...] = ()
        while True:
            question = question_for(self.room)
            parts = tuple(map(_encodable, (*question.parts, *correction)))
            try:
                return parse(self._answer(replace(question, parts=parts)))
            except (Malformed, UnusableAnswer) as error:
                if correction:
                    raise CannotTell(f"It was asked twice. {error}") from None
                correction = (_correction(error, question),)
            except TrialError as error:
                if not self._adapted(error, question):
                    raise

    def _answer(self, question: Question) -> dict[str, Any]:
        try:
            answer = self.model.ask(question)
        except UnusableAnswer as error:
            self.costs.append(error.cost_usd)
            raise
        self.costs.append(answer.cost_usd)
        return answer.data

    def _adapted(self, error: TrialError, question: Question) -> bool:
        """Makes room for less, or for no images, where that is what the API objects to."""
        if error.kind is not FailureKind.API_ERROR:
            return False
        if is_too_long(error.message):
            sent = sum(size_of(it) if isinstance(it, str) else IMAGE_COST for it in question.parts)
            size = min(sent, self.room.size) // 2
            self.room = replace(self.room, size=size, image_bytes=self.room.image_bytes // 2)
            return size >= SMALLEST_ROOM
        if is_about_images(error.message) and any(isinstance(it, Image) for it in question.parts):
            self.room = replace(self.room, images=0)
            return True
        return False


def _correction(error: Exception, question: Question) -> str:
    # An unusable answer is not quoted back, as it may repeat an exhibit outside its tags.
    fault = str(error) if isinstance(error, Malformed) else "It was not one whole JSON object."
    return (
        f"An earlier answer to this could not be used. {fault} Answer afresh, with one JSON "
        f"object that fits this schema: {compact(question.schema)}"
    )


def _encodable(part: str | Image) -> str | Image:
    """A tool's output may hold half of a surrogate pair, which no request can carry."""
    return part.encode(errors="replace").decode() if isinstance(part, str) else part
