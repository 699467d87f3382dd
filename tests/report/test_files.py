import csv
import io
import json
import os
import shutil
import tracemalloc
from xml.etree import ElementTree as ET

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from runner.errors import EvalrunError, FailureKind
from runner.report.exports.markdown import escape, render_markdown
from runner.report.formatting import shortened
from runner.report.html import page
from runner.report.html.timeline import OmittedEvents, timeline
from runner.report.trial_files import EventLines
from runner.report.writer import append_step_summary, write_reports
from runner.results.run import Stop
from runner.results.trial import Artifact
from runner.text import printable
from runner.trace import AssistantEvent
from tests.report import samples
from tests.report.samples import HOSTILE, Run, call, check
from tests.support import write

REPORTS = {"report.html", "junit.xml", "summary.md", "results.csv", "benchmark.json"}


def written(run, result=None):
    write_reports(run.folder, result or run.finish())
    return run.folder.path


def rows(folder):
    with (folder / "results.csv").open(encoding="utf-8-sig", newline="") as sheet:
        return list(csv.DictReader(sheet))


def markdown_tokens(text):
    blocks = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(text)
    return [token for block in blocks for token in (block, *(block.children or ()))]


def test_a_run_without_cases_still_gets_every_report():
    assert {path.name for path in written(Run()).iterdir()} == REPORTS | {"results.json", "trials"}


def test_junit_keeps_failures_and_errors_apart():
    suite = ET.parse(written(samples.mixed_run()) / "junit.xml").find("testsuite")
    counts = [suite.get(name) for name in ("tests", "failures", "errors", "skipped")]
    assert counts == ["6", "1", "3", "1"]
    cases = {case.get("name"): case for case in suite.iter("testcase")}
    assert "They are listed last." in cases["changelog"].find("failure").text
    assert cases["slow"].find("error").get("type") == "timeout"
    assert "Raise --timeout" in cases["slow"].find("error").text
    assert cases["prose"].find("error").get("type") == "ungraded"
    assert [child.tag for child in cases["tidy"]] == ["system-out"]


def test_junit_is_not_green_for_a_run_that_stopped_early():
    run = Run()
    run.task("case", check("x", "passed"))
    result = run.finish(stopped=Stop(reason="unavailable", message="Shard 2 is missing."))
    suite = ET.parse(written(run, result) / "junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("errors")) == ("2", "1")
    assert suite.find("testcase/error").get("message") == "Shard 2 is missing."


def test_the_spreadsheet_has_a_row_a_trial_and_leaves_unmeasured_scores_empty():
    by_case = {row["case"]: row for row in rows(written(samples.mixed_run()))}
    assert len(by_case) == 6
    assert by_case["changelog"]["failed_checks"] == "Breaking changes come first"
    assert (by_case["changelog"]["score"], by_case["changelog"]["input_tokens"]) == ("0.5", "900")
    assert (by_case["slow"]["score"], by_case["slow"]["failure_kind"]) == ("", "timeout")


@pytest.mark.parametrize("prompt", ["=A1", "+1", "-1", "@SUM(A1)", "\t=A1", " \n=A1", "\uff1dA1"])
def test_no_cell_is_a_formula(prompt):
    run = Run()
    run.task("case", check("x", "passed"), prompt=prompt)
    assert rows(written(run))[0]["prompt"] == f"'{prompt}"


def test_hostile_text_stays_text_in_xml_csv_and_markdown():
    folder = written(*samples.hostile_run())
    names = [case.get("name") for case in ET.parse(folder / "junit.xml").iter("testcase")]
    assert printable(HOSTILE).replace("\ufffe", "\ufffd") in names
    assert rows(folder)[0]["case"] == f"'{printable(HOSTILE)}"

    tokens = markdown_tokens((folder / "summary.md").read_text())
    assert not {"html_inline", "html_block", "link_open", "image"} & {t.type for t in tokens}
    assert not any(token.tag == "h1" for token in tokens)
    for name in REPORTS:
        assert b"\x1b" not in (folder / name).read_bytes()


@given(st.text("ab1 \n\\`*_[]()<>!#|~&;:@$-+.=/", min_size=1, max_size=30))
def test_escaped_markdown_reads_back_as_the_same_text(text):
    tokens = markdown_tokens(f"- {escape(text)}")
    inline = [child for token in tokens for child in token.children or ()]
    assert {child.type for child in inline} <= {"text"}
    shown = "".join(child.content for child in inline).replace("\u2060", "")
    assert shown == " ".join(text.split())


def test_the_markdown_summary_says_what_to_look_at():
    run = samples.mixed_run()
    text = (written(run, run.finish(setup={"scripted_model": True})) / "summary.md").read_text()
    for wanted in ("Not fully measured", "They are listed last", "`slow`, `slower`", "scripted"):
        assert wanted in text


def test_the_markdown_summary_of_a_huge_run_fits_a_github_job():
    run = Run()
    trial = run.task("0", check("x", "failed", "e" * 5000), prompt="p" * 5000)
    result = run.finish()
    cases = [
        result.cases[0].replace(
            id=str(n), trials=(trial.replace(checks=(check(f"check {n}", "failed", "<" * 5000),)),)
        )
        for n in range(1000)
    ]
    assert len(render_markdown(result.replace(cases=cases)).encode()) < 500_000


def test_the_step_summary_is_appended_only_in_a_github_job(tmp_path, monkeypatch):
    result = samples.mixed_run().finish()
    append_step_summary(result)
    summary = write(tmp_path, {"step.md": "earlier"}) / "step.md"
    monkeypatch.setenv("GITHUB_STEP_SUMMARY", str(summary))
    append_step_summary(result)
    assert summary.read_text().startswith("earlier\n##")

    monkeypatch.setenv("GITHUB_STEP_SUMMARY", str(tmp_path))
    with pytest.raises(EvalrunError, match="Unset GITHUB_STEP_SUMMARY"):
        append_step_summary(result)


def test_the_benchmark_has_real_counts_and_the_skill_first():
    run = samples.baseline_run()
    run.arms = dict(reversed(run.arms.items()))
    benchmark = json.loads((written(run) / "benchmark.json").read_text())
    assert benchmark["metadata"]["runs_per_configuration"] == 2
    assert benchmark["metadata"]["evals_run"] == list(range(1, 9))
    summary = benchmark["run_summary"]
    assert list(summary) == ["with_skill", "without_skill", "delta"]
    assert summary["without_skill"]["pass_rate"] == {
        "mean": 0.5625,
        "stddev": 0.1708,
        "min": 0.5,
        "max": 1.0,
    }
    assert summary["delta"] == {"pass_rate": "+0.44", "time_seconds": "+0.0", "tokens": "+740"}
    first = benchmark["runs"][0]
    assert [set(item) for item in first["expectations"]] == [{"text", "passed", "evidence"}] * 2


def test_the_benchmark_leaves_out_what_was_not_measured():
    benchmark = json.loads((written(samples.mixed_run()) / "benchmark.json").read_text())
    runs = {run["eval_name"]: run for run in benchmark["runs"]}
    assert list(runs) == ["tidy", "changelog"]
    assert (runs["changelog"]["eval_id"], runs["changelog"]["result"]["tool_calls"]) == (2, 3)
    assert "Left out because not measured: 4 trials." in benchmark["notes"]


@pytest.mark.parametrize("name", ["messages.jsonl", "metrics.json", "trace.json"])
@pytest.mark.parametrize("damage", ["gone", "garbage", "pipe", "loop"])
def test_a_damaged_trial_file_is_named_in_the_report(name, damage):
    run = Run()
    path = run.folder.path / run.task("case", check("x", "failed", "the evidence")).dir / name
    path.unlink()
    {
        "gone": lambda: None,
        "garbage": lambda: path.write_bytes(b"\xff{"),
        "pipe": lambda: os.mkfifo(path),
        "loop": lambda: path.symlink_to(path),
    }[damage]()
    html = (written(run) / "report.html").read_text()
    assert f'"label":"Missing or damaged","text":"{name}"' in html
    assert "the evidence" in html


def test_a_damaged_line_does_not_hide_the_rest_of_a_timeline():
    run = Run()
    trial = run.task("case", check("x", "failed"), events=call(1, "Bash", {}, "still here"))
    path = run.folder.path / trial.dir / "messages.jsonl"
    path.write_bytes(b"{\n" + path.read_bytes())
    assert "still here" in (written(run) / "report.html").read_text()


def test_nothing_outside_the_run_is_read_or_written(tmp_path):
    outside = Run(tmp_path / "elsewhere")
    private = (
        outside.folder.path / outside.task("case", answer="PRIVATE", files={"a": "PRIVATE"}).dir
    )
    run = Run()
    names = ["link.txt", "link.png", f"../../../../../../../../../../../../..{private}/a", "nul\0"]
    artifacts = [Artifact(path=name, change="created", size=7) for name in names]
    trial = run.folder.path / run.task("files", check("x", "failed"), artifacts=artifacts).dir
    for name in names[:2]:
        (trial / "artifacts" / name).symlink_to(private / "a")
    linked = run.folder.path / run.task("linked", check("x", "failed")).dir
    shutil.rmtree(linked)
    linked.symlink_to(private)
    run.task("absolute", check("x", "failed"), dir=str(private))
    for name in ("report.html", ".report.html.partial"):
        (run.folder.path / name).symlink_to(private / "a")

    html = (written(run) / "report.html").read_text()
    assert "PRIVATE" not in html
    assert "base64," not in html
    assert (private / "a").read_text() == "PRIVATE"


def test_a_report_that_cannot_be_written_is_an_error_with_its_fix():
    run = Run()
    (run.folder.path / "junit.xml").mkdir()
    with pytest.raises(EvalrunError, match=r"junit\.xml cannot be written.*evalrun report"):
        written(run)


def test_memory_and_page_size_do_not_grow_with_transcripts(monkeypatch):
    monkeypatch.setattr(page, "PAGE_TEXT", 500_000)
    run = Run()
    events = [event for n in range(20) for event in call(n, "Read", {}, "x" * 50_000)]
    for number in range(40):
        run.task(f"case-{number}", check("x", "passed"), events=events)
    result = run.finish()
    written(run, result)
    tracemalloc.start()
    folder = written(run, result)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3_000_000
    assert (folder / "report.html").stat().st_size < 700_000


def test_images_are_embedded_once_each_and_linked_when_the_room_is_gone(monkeypatch):
    monkeypatch.setattr(page, "PAGE_IMAGES", len(samples.png(1)) + 10)
    run = Run()
    events = [event for n in (1, 2, 3) for event in call(n, "click", {}, "ok", screenshot=n)]
    files = {f"screenshots/{n}.png": samples.png(shade) for n, shade in ((1, 1), (2, 1), (3, 2))}
    trial = run.task("case", check("x", "passed"), events=events, files=files)
    html = (written(run) / "report.html").read_text()
    assert html.count("data:image/png;base64,") == 1
    assert f"./{trial.dir}/screenshots/3.png" in html
    assert "screenshots/2.png" not in html


def test_a_long_timeline_keeps_its_start_and_its_end():
    lines = [AssistantEvent(content=str(n)).model_dump_json().encode() for n in range(1000)]
    lines[500] = b"never parsed"
    events = EventLines(io.BytesIO(b"\n".join(lines)))
    steps = timeline(events, budget=10_000, text_limit=100)
    assert not events.damaged
    (gap,) = (step for step in steps if isinstance(step, OmittedEvents))
    assert (steps[0].text, steps[-1].text) == ("0", "999")
    assert gap.events + len(steps) - 1 == 1000
    assert len(steps) < 60


def test_long_text_keeps_its_start_and_its_end_and_says_what_was_cut():
    assert shortened("abcdefghij", 10) == "abcdefghij"
    assert shortened("abcdefghij", 4) == "abc\n[… 6 characters cut …]\nj"


def test_an_errored_trial_is_reported_even_where_its_case_passed():
    run = Run()
    run.task("case", check("x", "passed"))
    run.task("case", check("x", "passed"))
    run.error("case", FailureKind.OVERLOADED, "The API is overloaded.")
    assert "The API is overloaded" in (written(run) / "summary.md").read_text()
