"""Dividing queries into three parts, each with its share of both labels."""

import hashlib
from collections.abc import Sequence

from runner.authoring.optimize.outcome import Split
from runner.errors import UsageError
from runner.suite.model import Case

HELD_OUT = 0.3
"""The share of the validation part, and of the test part."""
MIN_PER_LABEL = 3


def split_queries(cases: Sequence[Case], subject: str) -> Split:
    """Split into train, validation and test, in any file order. Duplicates stay together."""
    copies: dict[str, list[Case]] = {}
    for case in cases:
        words = " ".join(case.prompt.casefold().split())
        copies.setdefault(hashlib.sha256(ascii(words).encode()).hexdigest(), []).append(case)
    shuffled = [copies[digest] for digest in sorted(copies)]
    wanted = [same for same in shuffled if any(should_fire_for(subject, case) for case in same)]
    unwanted = [
        same for same in shuffled if not any(should_fire_for(subject, case) for case in same)
    ]
    if min(len(wanted), len(unwanted)) < MIN_PER_LABEL:
        raise UsageError(
            f"The set is too small to split in three: of its distinct queries, {len(wanted)} "
            f"should fire {subject} and {len(unwanted)} should not.",
            fix=f"Write at least {MIN_PER_LABEL} of each. Aim for 15 of each.",
        )
    train, validation, test = (
        tuple(case.id for same in (*some, *others) for case in same)
        for some, others in zip(_three_way_split(wanted), _three_way_split(unwanted), strict=True)
    )
    return Split(train=train, validation=validation, test=test)


def should_fire_for(subject: str, case: Case) -> bool:
    return bool(case.should_trigger) and case.skill in (None, subject)


def _three_way_split(queries: list[list[Case]]) -> list[list[list[Case]]]:
    held = min(int(len(queries) * HELD_OUT + 0.5), len(queries) // 3)
    return [queries[2 * held :], queries[held : 2 * held], queries[:held]]
