"""What a released evalrun stored must open whole in this one. Add a folder a format; edit none."""

import json
import shutil
from pathlib import Path

import pytest

from runner.results.run import FORMAT
from tests.support import REPO

FORMATS = [Path(__file__).with_name(f"format-{number}") for number in range(1, FORMAT + 1)]


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def stored(request, home):
    return shutil.copytree(request.param, home / ".evalrun")


def holds(new, old):
    """Fields may have been added."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_a_run_is_reported_and_graded_again(stored, evalrun):
    (folder,) = stored.glob("runs/*")
    before = json.loads((folder / "results.json").read_text(encoding="utf-8"))

    assert holds(evalrun("report", "latest", "--json").json, before | {"run_dir": str(folder)})
    assert "Launching skill: release-notes" in (folder / "report.html").read_text(encoding="utf-8")
    assert evalrun("compare", folder, folder).code == 0

    regraded = evalrun("regrade", "latest", "--no-judge", "--suite", "notes", "--json")
    assert [(t["status"], t["score"]) for t in regraded.trials] == [
        (trial["status"], trial["score"]) for case in before["cases"] for trial in case["trials"]
    ]


def test_an_imported_suite_has_its_cases_and_files(stored, evalrun):
    checked = evalrun("check", "notes", "--json").json
    assert [len(case["checks"]) for case in checked["cases"]] == [4, 3, 0, 0, 0]
    assert checked["warnings"] == []
    skill = REPO / "assets" / "release-notes"  # An import keeps only the path to its skill.
    planned = evalrun("local", "--suite", "notes", "--skill", skill, "--dry-run")
    assert "fixtures/commits.txt" in planned.stdout
