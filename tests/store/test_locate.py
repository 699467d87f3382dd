import os

import pytest

from runner.errors import UsageError
from runner.store.locate import find_run, list_runs, read_run
from tests.support import write

OLD, TWIN, NEW = "20260101-090000-ffffff", "20260102-090000-bbbbbb", "20260102-090000-aaaaaa"


@pytest.fixture
def out(tmp_path):
    folder = write(tmp_path / "runs", {f"{name}/results.json": "{}" for name in (OLD, TWIN, NEW)})
    os.utime(folder / TWIN / "results.json", (0, 0))
    return write(folder, {"notes/readme.txt": "", "file.txt": ""})


def test_runs_are_listed_newest_first_also_within_a_second(out):
    assert [run.path.name for run in list_runs(out)] == [NEW, TWIN, OLD]


@pytest.mark.parametrize("name", [OLD, "20260101", f"runs/{OLD}/", f"runs/{OLD}/results.json"])
def test_a_run_is_found_by_id_prefix_or_path(out, name):
    assert find_run(name, out).path == out / OLD


def test_latest_is_the_newest_run_in_the_default_folder(out, monkeypatch):
    monkeypatch.setenv("EVALRUN_HOME", str(out.parent))
    assert find_run("latest").path == out / NEW


def test_a_renamed_run_is_found_by_its_whole_name(out):
    (out / OLD).rename(out / "main")
    (out / TWIN).rename(out / "main-2")
    assert find_run("main", out).path == out / "main"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("20260102", "could be any of 2 runs"),
        ("nope", "no run 'nope' in .*evalrun runs"),
        ("runs/notes", "no run at .*results.json"),
        ("", "empty"),
        ("x" * 5000, "no run"),
    ],
)
def test_a_name_that_picks_no_single_run_is_refused(out, name, message):
    with pytest.raises(UsageError, match=message):
        find_run(name, out)


def test_latest_with_no_runs_says_where_it_looked(tmp_path):
    with pytest.raises(UsageError, match=r"no run 'latest' in .*none"):
        find_run("latest", tmp_path / "none")


def test_a_killed_run_can_be_found_for_resuming_but_has_no_results(out):
    (out / "20260103-090000-cccccc").mkdir()
    assert find_run("latest", out).path.name == "20260103-090000-cccccc"
    with pytest.raises(UsageError, match="evalrun resume"):
        read_run("latest", out)
