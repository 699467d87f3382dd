"""A run that the first release left unfinished, of a skill that lies in a plugin."""

import shutil
import subprocess
from pathlib import Path

import pytest

from runner.scripted.script import call


@pytest.fixture
def unfinished(tmp_path):
    root = shutil.copytree(Path(__file__).with_name("format-1") / "unfinished", tmp_path / "root")
    for file in root.glob("runs/**/*.json"):
        file.write_text(file.read_text().replace("/ROOT", str(root)))
    git = ["git", "-C", root / "project", "-c", "user.name=t", "-c", "user.email=t@example.invalid"]
    for command in (["init"], ["add", "--all"], ["commit", "--message=Add"]):
        subprocess.run([*git, *command], check=True, capture_output=True)
    return next(root.glob("runs/*"))


def test_it_resumes_with_the_skill_installed_as_it_began(unfinished, model, evalrun, claude):
    served = model(call("Skill", skill="notes"), "done")
    for flags in (("--errors",), ()):  # The second time, from the plan as this release wrote it.
        run = evalrun("resume", unfinished, "--max-cost", 5, "--json", *flags)
        assert (run.code, [trial["status"] for trial in run.trials]) == (0, ["passed"] * 4)
    assert all({"notes", "kit:pdf"} & it.skills.keys() == {"notes"} for it in served.requests)


@pytest.mark.parametrize(("file", "what"), [("evals/in.txt", "suite"), ("SKILL.md", "skill")])
def test_a_change_since_is_still_noticed(unfinished, evalrun, file, what):
    with (unfinished.parents[1] / "project/skills/notes" / file).open("a") as stream:
        stream.write("more\n")
    run = evalrun("resume", unfinished)
    assert (run.code, f"The {what} has changed" in run.stderr) == (2, True)
