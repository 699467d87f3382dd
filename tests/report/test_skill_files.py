"""Which of a skill's files were used, through the real command and the real Claude Code."""

import json
from pathlib import Path

from runner.scripted.script import Reply, call
from tests.support import skill_md, write

TEA = ".claude/skills/tea"
STEPS = {
    "read": [call("Skill", skill="tea"), call("Read", file_path=f"{TEA}/references/green.md")],
    "run": [call("Bash", command=f"cd {TEA} && cat references/green.md && sh scripts/brew.sh")],
    "idle": [],
}


def script(request):
    steps = STEPS[request.prompt]
    return steps[request.step] if request.step < len(steps) else Reply("done")


def used(results):
    return {
        skill["name"]: {file["path"]: file["trials"] for file in skill["files"]}
        for skill in results["skills"]
    }


def test_the_use_of_files_survives_resume_merge_and_regrade(model, evalrun, claude, project):
    def suite(*prompts):
        return {
            "cases": [{"id": it, "prompt": it, "checks": [{"contains": "done"}]} for it in prompts]
        }

    files = {
        "tea/SKILL.md": skill_md("tea"),
        "tea/references/green.md": "Two minutes.",
        "tea/references/black.md": "Four minutes.",
        "tea/scripts/brew.sh": "echo brewed",
        "tea/evals/evals.json": suite("read", "run"),
        "notes/evals/evals.json": suite("idle"),
    }
    write(project, files)
    model(script)
    wanted = {
        "notes": {"SKILL.md": 0},
        "tea": {
            "SKILL.md": 1,
            "references/black.md": 0,
            "references/green.md": 2,
            "scripts/brew.sh": 1,
        },
    }

    shards = [evalrun("local", project, "--shard", f"{n}/2", "--json").json for n in (1, 2)]
    merged = evalrun("merge", *(shard["run_dir"] for shard in shards), "--json")
    assert used(merged.json) == wanted
    assert "references/black.md" in merged.stderr

    folder = Path(merged.json["run_dir"])
    assert used(evalrun("regrade", folder, "--json").json) == wanted

    (folder / merged.trials[-1]["dir"] / "result.json").unlink()
    assert evalrun("resume", folder).code == 0
    assert used(json.loads((folder / "results.json").read_text())) == wanted
