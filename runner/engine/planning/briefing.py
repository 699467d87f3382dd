"""What a run is about to spend on, said before it starts."""

from runner.engine.planning.plan import Plan
from runner.results.run import Setup
from runner.text import counted


def briefing(plan: Plan, setup: Setup, trials: int) -> str:
    """`trials` is how many are still to run."""
    details = setup.details
    count = f"{'At least ' * plan.request.adaptive}{counted(trials, 'trial')}"
    text = f"{count} will run {_place(setup)}"
    if plan.request.scripted_model:
        return f"{text}."
    if model := details.get("model"):
        text += f", with {model}"
    if effort := details.get("effort"):
        text += f" at {effort} effort"
    if judge := details.get("judge_model"):
        text += f". The judge is {judge}"
    return f"{text}."


def _place(setup: Setup) -> str:
    if setup.isolation == "docker":
        sealed = "sealed " if setup.network == "none" else ""
        return f"in {sealed}containers on {setup.details.get('engine', 'Docker')}"
    return "in temp folders on this machine" if setup.isolation == "local" else "on this machine"
