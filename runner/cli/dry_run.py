"""`--dry-run`: the trials, what would enter their sandboxes, and what was left out."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from runner.cli import output
from runner.engine.plan import Plan
from runner.engine.run import make_job
from runner.errors import TrialError
from runner.hosts.claude_code.options import ClaudeCodeOptions
from runner.hosts.claude_code.staging import Stager, prompt_for, select_project
from runner.text import counted, one_line
from runner.trial import Trial

_LISTED = 30


def show_plan(plan: Plan, as_json: bool) -> None:
    shown = _describe(plan)
    if as_json:
        output.print_json(shown)
        return
    trials = shown["trials"]
    output.say(f"{counted(len(trials), 'trial')} of {plan.suite.path}", "bold")
    repeats = Counter((trial["case"], trial["arm"]) for trial in trials)
    for trial in (trial for trial in trials if trial["index"] == 1):
        times = repeats[trial["case"], trial["arm"]]
        output.say(f"  {trial['case']}  {trial['arm']} x{times}  {one_line(trial['prompt'], 60)}")
        _list(trial.get("files", ()), "      + ")
    if project := shown.get("project"):
        output.say(f"\nProject: {project['root'] or 'none, so the workspace starts empty'}", "bold")
        _list(project["files"], "  + ")
        _list((f"{name}: {why}" for name, why in project["left_out"].items()), "  - ")
    for warning in shown["warnings"]:
        output.warn(warning)


def _describe(plan: Plan) -> dict[str, Any]:
    warnings: list[str] = []
    job = make_job(plan, output.note, warnings.append)
    stager = Stager(job, snapshot=Path()) if isinstance(plan.host, ClaudeCodeOptions) else None

    def of_trial(trial: Trial) -> dict[str, Any]:
        case = trial.case
        shown = {"case": case.id, "arm": trial.arm.name, "index": trial.index}
        shown |= {"prompt": prompt_for(case), "model": trial.model, "timeout": trial.timeout}
        try:
            if staged := stager and stager.stage(trial):
                shown["files"] = [file.path for file in (*staged.workspace, *staged.private)]
        except TrialError as error:
            warnings.append(f"Case {case.id} would be an error. {error}")
        return shown

    shown: dict[str, Any] = {"trials": [of_trial(trial) for trial in plan.trials()]}
    if stager:
        project = select_project(job)
        root = project.root and str(project.root)
        shown["project"] = {"root": root, "files": project.files, "left_out": project.left_out}
    return shown | {"warnings": list(dict.fromkeys(warnings))}


def _list(lines: Iterable[str], mark: str) -> None:
    every = list(lines)
    for line in every[:_LISTED]:
        output.say(mark + line, "dim")
    if len(every) > _LISTED:
        output.say(f"{mark}and {len(every) - _LISTED:,} more; --json lists them all", "dim")
