"""The records stored in optimization.json."""

from pathlib import Path
from typing import Literal

from runner.errors import Exit
from runner.record import Record
from runner.results.analysis import Difference
from runner.results.run import FORMAT

Decision = Literal["accept", "worse", "too_few"]


class Split(Record):
    """The ids of the queries in each part."""

    train: tuple[str, ...]
    """The only ones that the rewriter sees."""
    validation: tuple[str, ...]
    """These pick the winner."""
    test: tuple[str, ...]
    """Scored once, for the original and the winner."""


class Round(Record):
    """One description. Round 0 is the original.

    A score is the share of a query's runs that went as they should, averaged over the queries.
    """

    number: int
    description: str
    train_score: float
    validation_score: float
    run_dir: str


class Optimization(Record):
    format: int = FORMAT
    skill_file: Path
    rewriter_model: str
    split: Split
    original: str
    rounds: tuple[Round, ...] = ()
    ending: str = ""
    """Why there were no more rounds."""
    winner: Round | None = None
    """None where no rewrite beat the original."""
    test: Difference | None = None
    """The winner against the original. None where there is no winner, or it was not measured."""
    decision: Decision | None = None
    """What the test showed. Only a winner that it accepts is written."""
    diff: str = ""
    applied: bool = False
    cost_usd: float = 0
    """Of the trials and the rewriter together."""
    rewriter_cost_usd: float = 0
    warnings: tuple[str, ...] = ()
    error: str | None = None
    exit_code: Exit = Exit.PASSED
    run_dirs: tuple[str, ...] = ()
    """Every run, in order. The last one holds this record."""
