"""Each skill's figures and files, routing, and what a report must never cut."""

import shutil
import subprocess
from io import StringIO
from xml.etree import ElementTree as ET

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.console import Console

from runner.errors import FailureKind
from runner.grading.analysis.summary import summarise
from runner.report.exports.junit import render_junit
from runner.report.exports.markdown import render_markdown
from runner.report.formatting import pasteable
from runner.report.sections.misroutes import route_lines
from runner.report.terminal.summary import print_summary
from runner.results.analysis import Analysis
from runner.results.run import ArmInfo, SkillFile, SkillResult
from tests.grading.build import case, heading, trials
from tests.report import samples

TEA_AND_JAM = (ArmInfo(name="default", skills=("tea", "jam")),)


def on_screen(result, width=80):
    console = Console(file=StringIO(), width=width, force_terminal=True, color_system=None)
    print_summary(console, result)
    return console.file.getvalue()


def queries(*rows, **fields):
    """A row is a query, its letters, and the skills that fire in each of its trials."""
    results = [it for of, letters, *fired in rows for it in trials(of, letters, skills_fired=fired)]
    return summarise(heading(**{"arms": TEA_AND_JAM, **fields}), [row[0] for row in rows], results)


def routed(result):
    return [(it.kind, it.owner, it.taker, it.trials) for it in result.analysis.routing]


def test_each_report_gives_each_skill_its_figures_worst_first():
    _, result = samples.repository_run(skills=13)
    assert [skill.name for skill in result.skills[:3]] == ["skill-0", "skill-11", "skill-7"]
    worst = result.skills[0]
    assert (worst.status, worst.summary.cases) == ("failed", {"passed": 2, "failed": 2})
    assert worst.analysis.arms[0].triggers.recall.value == pytest.approx(2 / 3)
    assert "✗ skill-0 2/4 passed 67% 0% 0% 2/3 ✗ skill-11" in " ".join(on_screen(result).split())
    assert "| ✗ skill-0 | 2/4 passed | 67% (" in render_markdown(result)

    root = ET.fromstring(render_junit(result))
    assert (root.get("tests"), root.get("failures"), len(root)) == ("52", "4", 13)
    assert [root[0].get(key) for key in ("name", "tests", "failures")] == ["skill-0", "4", "2"]
    properties = {it.get("name"): it.get("value") for it in root[0].iter("property")}
    assert properties["Files unused"] == "references/api.md"


def test_files_are_counted_by_trial_and_the_unused_are_named():
    _, result = samples.repository_run()
    used = {file.path: file.trials for file in result.skills[0].files}
    assert used == {"SKILL.md": 2, "references/api.md": 0, "scripts/run.py": 2}
    assert "skill-0  1 of 3 files unused in 2 trials\n    references/api.md" in on_screen(result)


@pytest.mark.parametrize(("letters", "used"), [("P", None), ("E", ())])
def test_no_file_is_called_unused_where_no_trial_could_show_it(letters, used):
    task, skill = case(skill="notes"), SkillResult(name="notes", files=[SkillFile(path="a.md")])
    results = trials(task, letters, skill_files_used=used)
    assert "a.md" not in on_screen(summarise(heading(skills=[skill]), [task], results))


def test_namesakes_in_two_plugins_keep_their_own_figures_and_files():
    files = [SkillFile(path="a.md")]
    skills = [SkillResult(name=f"{it}:fishy", plugin=it, files=files) for it in ("aqua", "sea")]
    aqua, sea = (case(skill.plugin, skill=skill.name) for skill in skills)
    results = trials(aqua, "P", skill_files_used=[("aqua:fishy", "a.md")])
    results += trials(sea, "F", skill_files_used=())
    found = summarise(heading(skills=skills), [aqua, sea], results).skills
    assert [(it.name, it.status, it.files[0].trials) for it in found] == [
        ("sea:fishy", "failed", 0),
        ("aqua:fishy", "passed", 1),
    ]


def test_a_near_miss_that_a_neighbour_takes_is_no_theft():
    result = queries(
        (case("steep", True, skill="tea"), "P", "tea"),
        (case("plums", False, skill="tea"), "P", "jam"),
    )
    assert routed(result) == [("near_miss", "tea", "jam", 1)]
    assert result.analysis.arms[0].confusion.expected == ("tea",)
    assert "1 near miss went to a neighbouring skill" in on_screen(result)
    assert "jam took" not in on_screen(result) + render_markdown(result)


def test_thefts_come_first_and_a_skill_that_fires_second_has_lost_nothing():
    result = queries(
        (case("quiet", True, skill="tea"), "FFF"),
        (case("greedy", False, skill="jam"), "F", "tea", "jam"),
        (case("once", True, skill="jam"), "F", "tea"),
        (case("twice", True, skill="tea"), "FFE", "kit:jam"),
        (case("second", True, skill="tea"), "P", "jam", "tea"),
    )
    assert routed(result) == [
        ("taken", "tea", "jam", 2),
        ("taken", "jam", "tea", 1),
        ("false_fire", "jam", "jam", 1),
        ("missed", "tea", None, 3),
    ]
    assert route_lines(result)[0].share == "2 of 6 trials"
    assert route_lines(result.replace(analysis=Analysis())) == route_lines(result)


def test_a_namesake_from_another_plugin_is_named_as_the_taker():
    result = queries((case("steep", True, skill="tea"), "F", "other:tea"))
    assert routed(result) == [("taken", "tea", "other:tea", 1)]


def test_a_forbidden_skill_is_the_taker_even_where_it_fired_second():
    result = queries((case("steep", True, skill="tea"), "F", "tea", "jam"))
    assert routed(result) == [("taken", "tea", "jam", 1)]


def test_long_ids_stay_whole_in_a_narrow_terminal_and_in_markdown():
    run, stem = samples.Run(), "plugins/" + "a-long-name/" * 9
    for number in (1, 2):
        run.task(f"{stem}{number}", samples.check("x", "failed"))
    result = run.finish()
    for text in (on_screen(result, 60), render_markdown(result)):
        assert (text.count(f"{stem}1"), text.count(f"{stem}2")) == (2, 2)


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@settings(max_examples=20, deadline=None)
@given(st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0")), min_size=1))
def test_a_shell_reads_a_shown_id_back(ids):
    ids = [*ids, "it's", "#1", "a  b", "*", "~", "é/一", "a\nb'"]
    command = f"printf '%s\\0' {' '.join(map(pasteable, ids))}"
    done = subprocess.run(["bash", "-c", command], capture_output=True, check=True)
    assert done.stdout.decode().split("\0")[:-1] == ids


def test_an_errors_cause_is_never_the_part_that_is_cut():
    run, chatter = samples.Run(), "a line of output that says nothing\n" * 30
    run.error("a", FailureKind.SETUP_FAILED, f"{chatter}libfoo is missing\n{chatter}")
    result = run.finish()
    error = ET.fromstring(render_junit(result)).find(".//error")
    texts = (on_screen(result), render_markdown(result), error.get("message"), error.text)
    assert all("libfoo is missing" in text for text in (*texts, result.cases[0].reason))
