"""`--max-cost`: no two trials may spend the same dollar."""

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
    _dearest: float | None = None
    _set_aside: list[float] = field(default_factory=list)

    def admit(self, trial: Trial, free_slots: int) -> Trial | None:
        """The trial with its allowance, or None where it must wait or cannot be paid for."""
        if self.ceiling is None:
            return trial
        free = self.ceiling - self.spent - sum(self._set_aside)
        # Until one trial has shown what a trial costs, it runs alone.
        wanted = free if self._dearest is None else 2 * self._dearest
        if free <= 1e-9 or (self._set_aside and free < wanted):
            return None
        allowance = min(free, max(wanted, free / free_slots))
        self._set_aside.append(allowance)
        return trial.replace(budget_usd=allowance)

    def settle(self, trial: Trial, cost: float | None) -> None:
        """A cost that is not known counts as the whole allowance."""
        if trial.budget_usd is not None:
            self._set_aside.remove(trial.budget_usd)
            self.spent += trial.budget_usd if cost is None else cost
            if cost:
                self._dearest = max(self._dearest or 0, cost)
