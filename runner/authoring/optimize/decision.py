"""Whether the test queries show that a rewrite is safe to take."""

from collections.abc import Sequence
from statistics import fmean
from typing import Literal

from runner.stats.paired import PairWithErrors, measured_pairs, rules_out_loss
from runner.stats.samples import reaches

Decision = Literal["accept", "worse", "too_few"]

LOSS = 0.1
"""The share of the original's score that a rewrite must be shown not to have lost."""
RISK = 0.1
"""How often a rewrite that has lost that much may still be accepted."""


def decide(queries: Sequence[PairWithErrors]) -> Decision:
    """Each query's runs with the original and with the rewrite, as 1 where they went right."""
    before, after = (fmean(map(fmean, side)) for side in zip(*measured_pairs(queries), strict=True))
    if not reaches(after, before):
        return "worse"
    return "accept" if rules_out_loss(queries, LOSS * before, RISK) else "too_few"
