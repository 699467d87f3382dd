"""Reading and planning a generated repository of many skills."""

import statistics
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench.setting import BenchEnvironment, Row, setting
from runner.scripted.script import Reply

SKILLS, CASES = 160, 900
_SKILLS_IN_A_PLUGIN = 8
_REPEATS = 5


def many_skills(folder: Path) -> Iterator[Row]:
    with setting(folder, lambda _: Reply(text="done")) as bench:
        small, large = (_generate(bench, count) for count in (SKILLS // 10, SKILLS))
        commands = {
            "check": ("check", large),
            "small check": ("check", small),
            "plan": ("run", large, "--dry-run"),
            "small plan": ("run", small, "--dry-run"),
        }
        # In turns, so that a drift in the machine's speed favours none.
        rounds = [
            {name: bench.evalrun(*words).seconds for name, words in commands.items()}
            for _ in range(_REPEATS)
        ]
        took = {name: statistics.median(each[name] for each in rounds) for name in commands}
        for measure, ours, against, target in (
            ("--dry-run / check, 160 skills", "plan", "check", 3),
            ("check, 160 skills / 16", "check", "small check", 12),
            ("--dry-run, 160 skills / 16", "plan", "small plan", 12),
        ):
            figures = f"{took[ours]:.2f} s against {took[against]:.2f} s"
            yield Row(measure, figures, took[ours] / took[against], target)
        few, many = (_files_of_a_task(bench, root) for root in (small, large))
        yield Row("A task's files, 160 skills / 16", f"{many} against {few}", many / few, 1)


def _files_of_a_task(bench: BenchEnvironment, root: Path) -> int:
    plan = bench.evalrun("run", root, "--case", "skill-0/1", "--dry-run").results
    (trial,) = plan["trials"]
    return len(plan["project"]["files"]) + len(trial["files"]) + len(trial["installed"])


def _generate(bench: BenchEnvironment, count: int) -> Path:
    """Half of the skills are in plugins. Each has ten files, and five or six cases."""
    files: dict[str, Any] = {"README.md": "Skills.\n"}
    for number in range(count):
        name, home = f"skill-{number}", "skills"
        if number < count // 2:
            plugin = f"plugin-{number // _SKILLS_IN_A_PLUGIN}"
            files[f"plugins/{plugin}/.claude-plugin/plugin.json"] = {"name": plugin}
            home = f"plugins/{plugin}/skills"
        cases = CASES * (number + 1) // SKILLS - CASES * number // SKILLS
        files |= {f"{home}/{name}/{path}": text for path, text in _skill(name, cases).items()}
    root = bench.write(files)
    subprocess.run(["git", "init", "--quiet", root], check=True, env=bench.env)
    return root


def _skill(name: str, cases: int) -> dict[str, Any]:
    body = "".join(f"Step {step} of {name} is to read the notes and act.\n" for step in range(100))
    claims = [f"It follows step {step} of {name}" for step in range(4)]
    tasks = [
        {"id": n, "prompt": f"Do {name}, {n}", "assertions": claims} for n in range(1, cases - 1)
    ]
    return {
        "SKILL.md": f"---\nname: {name}\ndescription: Use it for the work of {name}.\n---\n{body}",
        **{f"references/{n}.md": f"Note {n} on {name}.\n" * 200 for n in range(9)},
        "evals/evals.json": {"skill_name": name, "evals": tasks},
        "evals/triggers.json": [
            {"query": f"Help with {name}", "should_trigger": True},
            {"query": f"Anything but {name}", "should_trigger": False},
        ],
    }
