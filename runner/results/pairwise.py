"""What `--pairwise` records of one pair of trials."""

from datetime import datetime
from typing import Literal

from runner.record import Record

Choice = Literal["win", "tie", "loss"]


class Preference(Record):
    """How a trial's output fared against that of the same case and index in another arm."""

    against: str
    """The other arm."""
    against_started_at: datetime | None = None
    """Tells the other trial from a later attempt that took its place."""
    outcome: Choice | Literal["error"]
    orders: tuple[Choice, ...] = ()
    """What the judge said with this trial shown first, and then with it shown second."""
    reason: str = ""
    cost_usd: float | None = None
