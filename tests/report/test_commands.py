import io
import re
import shutil
import sys

import pytest
from rich.console import Console

from runner.cli.main import main
from runner.report.terminal.summary import print_summary
from runner.results.run import Gates, Stop
from tests.report import samples
from tests.report.samples import Run, check
from tests.support import Outcome, run_evalrun, write


@pytest.fixture
def evalrun(monkeypatch, capsys):
    """In this process, since these commands only read and write files."""

    def command(*args):
        monkeypatch.setattr(sys, "argv", ["evalrun", *map(str, args)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Outcome(ended.value.code, *capsys.readouterr())

    return command


def finished(run, **more):
    run.finish(**more)
    return run.folder.path


def run_of(outcomes, **more):
    """`outcomes` gives each case a letter a trial: p passed, f failed."""
    run = Run()
    for case_id, letters in outcomes.items():
        for letter in letters:
            run.task(case_id, check("works", "passed" if letter == "p" else "failed"))
    return finished(run, **more)


def test_report_rebuilds_a_moved_run_from_its_folder_alone(evalrun, tmp_path):
    moved = shutil.move(finished(samples.mixed_run()), tmp_path / "from ci")
    shutil.rmtree(moved / "trials" / "tidy")
    done = evalrun("report", "from ci/results.json")
    assert done.code == 0
    assert done.stdout.splitlines()[-1] == str(moved / "report.html")
    assert "They are listed last." in (moved / "report.html").read_text()
    assert evalrun("report", moved, "--json").json["run_dir"] == str(moved)


def test_report_opens_the_latest_run_in_the_browser(tmp_path):
    folder = finished(samples.trigger_run())
    write(tmp_path, {"browser.py": "import sys; open('opened', 'w').write(sys.argv[1])"})
    run_evalrun("report", "--open", env={"BROWSER": f"{sys.executable} browser.py %s"})
    assert (tmp_path / "opened").read_text() == (folder / "report.html").as_uri()


@pytest.mark.parametrize("content", ["", "{", "[]", '{"format": 99}'])
def test_report_refuses_results_that_it_cannot_read(evalrun, tmp_path, content):
    done = evalrun("report", write(tmp_path / "run", {"results.json": content}))
    assert done.code == 2
    assert "results.json" in done.stderr


def test_runs_lists_what_it_can_and_says_what_it_cannot_read(evalrun):
    assert "no runs" in evalrun("runs").stdout
    good = finished(samples.trigger_run())
    write(good.parent, {"20200101-000000-aaaaaa/results.json": "{", "20200102-000000-bb/x": ""})
    _, first, killed, damaged = evalrun("runs").stdout.splitlines()
    assert first.split() == [good.name, "release-notes", "Failed", "$0.30", "3/5"]
    assert "Unfinished" in killed
    assert "cannot be read" in damaged

    done = evalrun("runs", "--json", "--limit", 1)
    (only,) = done.json["runs"]
    assert (only["run_dir"], only["exit_code"], only["problem"]) == (str(good), 1, None)
    assert "1 of 3 runs" in done.stderr


def test_compare_shows_what_moved_and_exits_1_on_a_regression(evalrun):
    before = run_of({"broke": "p" * 8, "mended": "f" * 8, "shaky": "ppf", "same": "pp", "old": "p"})
    after = run_of(
        {"broke": "f" * 8, "mended": "p" * 8, "shaky": "pff", "same": "pp", "new": "p"},
        setup={"claude_version": "2.2.0"},
    )
    done = evalrun("compare", before.name, after.name)
    text = " ".join(done.stdout.split())
    assert done.code == 1
    for wanted in (
        "Regressed (1) broke passed 8/8 → failed 0/8",
        "Fixed (1) mended",
        "within noise (1) shaky",
        "Only in the first run (1) old",
        "Only in the second run (1) new",
        "Claude Code: 2.1.0 → 2.2.0",
        "1 case unchanged.",
    ):
        assert wanted in text


def test_compare_exits_0_on_noise_and_warns_of_a_run_compared_with_itself(evalrun):
    before, after = run_of({"shaky": "ppp"}), run_of({"shaky": "ppf"})
    done = evalrun("compare", before, after, "--json")
    assert (done.code, done.json["cases"][0]["change"], done.stderr) == (0, "noise", "")
    assert "the same run" in evalrun("compare", after, after).stderr


def test_the_summary_groups_errors_and_keeps_the_judges_cost_apart(evalrun):
    folder = finished(samples.mixed_run(), setup={"scripted_model": True})
    text = evalrun("report", folder).stdout
    assert text.count("Raise --timeout") == 1
    for wanted in ("slow, slower", "They are listed last.", "cost $0.10, judge $0.004", "scripted"):
        assert wanted in text


def test_the_summary_of_a_trigger_check_has_rates_routing_and_what_happened_instead(evalrun):
    text = " ".join(evalrun("report", finished(samples.trigger_run())).stdout.split())
    for wanted in (
        "✗ ship fired 1/3 (6% to 79%)",
        "Should fire review ✓ pr",
        "Should not fire ✗ notes",
        "Recall 78% (",
        "review took queries meant for release-notes in 1 of 6 trials ship summarise",
        "used review",
    ):
        assert wanted in text


def test_the_summary_of_a_baseline_says_the_difference_in_words(evalrun):
    folder = finished(samples.baseline_run(), gates=Gates(min_pass_rate=0.9))
    text = evalrun("report", folder).stdout
    assert re.search(r"Score +\+0.44 +\+0.\d+ to \+0.\d+ +more than noise", text)
    for wanted in ("paired over 8 cases", "pass@2", "pass^2", "meets the gate of 90%"):
        assert wanted in text


def test_a_query_is_not_shown_as_skipped_in_an_arm_that_runs_only_tasks(evalrun):
    run = samples.baseline_run()
    run.query("tag", "what changed?", True, samples.SKILL)
    assert "skipped" not in evalrun("report", finished(run)).stdout


@pytest.mark.parametrize("elsewhere", [True, False])
def test_the_summary_says_once_that_the_skill_never_fired(evalrun, elsewhere):
    run = Run()
    run.task("quiet", check("x", "passed"), fired=False)
    run.task("other", check("x", "passed"), fired=elsewhere)
    assert evalrun("report", finished(run)).stdout.count("never fired") == 1


def test_the_summary_points_out_what_went_wrong_in_trials_that_passed(evalrun):
    run = Run()
    run.task("case", check("x", "passed"), denied_tools=["Bash"], warnings=["A file was cut."])
    text = evalrun("report", finished(run)).stdout
    assert "Tools denied: Bash." in text
    assert "Warnings in 1 trial: case.\n    A file was cut." in text


@pytest.mark.parametrize("sample", [samples.mixed_run, samples.trigger_run, samples.baseline_run])
def test_the_summary_fits_a_terminal_of_80_columns(sample):
    console = Console(file=io.StringIO(), force_terminal=True, color_system=None, width=80)
    print_summary(console, sample().finish())
    lines = console.file.getvalue().splitlines()
    assert 60 < max(map(len, lines)) <= 80
    assert not any(line.endswith("…") for line in lines if line.startswith("  "))


def test_the_summary_of_a_stopped_run_says_why(evalrun):
    stop = Stop(reason="interrupted", message="Resume it to finish.")
    text = evalrun("report", finished(samples.mixed_run(), stopped=stop)).stdout
    assert "Resume it to finish." in text
    assert "Interrupted: 1 of 6" in text


def test_hostile_text_stays_text_in_a_log(evalrun):
    folder = samples.hostile_run()[0].folder.path
    other = finished(samples.mixed_run())
    for command in (["report", folder], ["runs"], ["compare", other, folder]):
        text = evalrun(*command).text
        assert "</script>" in text
        assert not {"\x1b", "\x00", "\u202e"} & set(text)
        assert not any(line.lstrip().startswith("::") for line in text.splitlines())
