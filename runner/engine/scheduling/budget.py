"""Enforces `--max-cost` across concurrent trials."""

import math
from dataclasses import dataclass, field

from runner.trial import Trial


@dataclass
class Budget:
    """Each trial sets aside an allowance, and its host stops it there.

    A host can stop only between requests, and the judge comes after. So the run can pass its
    ceiling by at most one model request and one judgement for each trial that is running.
    """

    ceiling: float | None
    spent: float = 0
    _highest_cost: float | None = None
    _reserved: list[float] = field(default_factory=list)

    def admit(self, trial: Trial, free_slots: int) -> Trial | None:
        """Return the trial with an allowance reserved, or None if too little is free for now."""
        if self.ceiling is None:
            return trial
        free = self.ceiling - self.spent - sum(self._reserved)
        # Until one trial has shown what a trial costs, it runs alone.
        wanted = free if self._highest_cost is None else 2 * self._highest_cost
        if free <= 1e-9 or (self._reserved and free < wanted):
            return None
        # The agent tells the model its allowance. A round one keeps repeats alike for the cache.
        share = 2.0 ** math.floor(math.log2(free / free_slots))
        allowance = min(free, max(wanted, share))
        self._reserved.append(allowance)
        return trial.replace(budget_usd=allowance)

    def settle(self, trial: Trial, cost: float | None) -> None:
        """Replace the trial's reservation by its cost. An unknown cost counts as all of it."""
        if trial.budget_usd is not None:
            self._reserved.remove(trial.budget_usd)
            self.spent += trial.budget_usd if cost is None else cost
            if cost:
                self._highest_cost = max(self._highest_cost or 0, cost)
