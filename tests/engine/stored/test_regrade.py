"""Grading a stored run again."""

import json
from pathlib import Path

import pytest

from runner.engine.stored.regrade import regrade
from runner.errors import CredentialError, UsageError
from runner.scripted.judge import is_judge_request, judge, with_judge
from runner.scripted.script import Reply, call, steps
from runner.store.run_folder import RunFolder
from tests.documents.samples import word
from tests.support import contents, write

AGENT = steps(call("Write", file_path="out.md", content="Hello."), "All done.")
PROSE, COMMAND = {"judge": 'It says "done".'}, {"command": "test -f out.md"}


def edit(project, *checks, prompt="Go."):
    case = {"id": "one", "prompt": prompt, "checks": checks}
    write(project, {"notes/evals/evals.json": {"cases": [case]}})


def statuses(result):
    return [verdict.status for verdict in result.cases[0].trials[0].checks]


def test_regrading_a_run(model, project, run_suite, evalrun):
    """One test, since each step builds on the grades that the one before left."""
    model(AGENT)
    checks = [{"contains": "finished"}, PROSE, COMMAND]
    flags = ("--allow-scripts", "--no-judge", "--judge-votes", 3)
    first = run_suite("local", {"checks": checks}, *flags)
    folder = RunFolder(Path(first.json["run_dir"]))
    grading = (first.trial_dir / "grading.json").read_bytes()
    assert first.code == 1

    def again(judge=True, **changes):
        return regrade(folder, None, {"judge": judge, **changes}, lambda _: None)

    # An edited suite: the agent does not run, and the judge votes as often as the run asked.
    served = model(with_judge(AGENT))
    in_file = {"file_contains": {"path": "out.md", "text": "Hello"}}
    edit(project, COMMAND | {"weight": 2}, {"contains": "done"}, PROSE, in_file)
    second = evalrun("regrade", "latest", "--json", cwd="/")
    assert (second.code, len(second.trial["checks"])) == (0, 4)
    assert [is_judge_request(request) for request in served.requests] == [True] * 3
    assert second.json["summary"]["cost_usd"] == first.json["summary"]["cost_usd"]
    assert "<failure" not in (folder.path / "junit.xml").read_text()
    kept = folder.path / "earlier-grades/1"
    assert json.loads((kept / "results.json").read_text()) == first.json
    assert (kept / first.trial["dir"] / "grading.json").read_bytes() == grading

    # With no judge, a claim keeps its verdict unless it was edited.
    served = model(judge)
    edit(project, PROSE, {"judge": "It is new."})
    result = again(judge=False)
    assert (statuses(result), served.requests) == (["passed", "ungraded"], [])
    assert result.summary.judge_cost_usd == second.json["summary"]["judge_cost_usd"]

    # What needs the sandbox, or a file that was not stored, is not guessed.
    untouched = {"not": {"file_contains": {"path": "app.py", "text": "x"}}}
    edit(project, {"command": "true"}, untouched, {"file_exists": "app.py"})
    assert statuses(again()) == ["error", "error", "passed"]

    # A judge that failed can be asked again.
    model(Reply("Not JSON."))
    edit(project, PROSE)
    assert again(judge_votes=1).exit_code == 3
    model(judge)
    assert again(judge_votes=1).exit_code == 0

    # A regrade that cannot be done changes nothing.
    before = contents(folder.path)
    model(Reply("invalid", status=401))
    with pytest.raises(CredentialError):
        again()
    edit(project, PROSE, prompt="Stop.")
    with pytest.raises(UsageError, match="prompt of case one has changed"):
        again()
    assert contents(folder.path) == before


def test_a_text_check_on_a_document_is_read_again(model, run_suite, project, evalrun):
    model(call("Bash", command="cp given.docx out.docx"), "done")
    write(project, {"given.docx": word("Dear Ada")})
    ran = run_suite("local", {"checks": [{"contains": "Dear Ada", "path": "out.docx"}]})
    # As the first release stored it, having searched the file's bytes.
    results = Path(ran.json["run_dir"], "results.json")
    results.write_text(results.read_text().replace('"status": "passed"', '"status": "failed"'))
    assert evalrun("regrade", results.parent, "--json").trial["status"] == "passed"
