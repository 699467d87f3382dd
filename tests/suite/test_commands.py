import json
import shutil

import pytest
import yaml
from jsonschema import Draft202012Validator

from runner.errors import UsageError
from runner.paths import shipped, state_dir
from runner.suite import imported
from runner.suite.load import load_suite
from tests.suite.reading import load, own
from tests.support import skill_md, write


def test_check_prints_what_it_understood(evalrun, tmp_path):
    suite = own(
        id="a\x1b[2J", env={"TOKEN": "hush"}, files=["gone.txt"], checks=[{"contains": "x"}]
    )
    write(tmp_path, {"s/SKILL.md": "no frontmatter", "s/evals/a.json": suite})
    done = evalrun("check", "s")
    assert done.code == 0
    assert "contains “x”" in done.stdout and "1 case with 1 check" in done.stdout
    assert "gone.txt" in done.stderr and "no frontmatter" in done.stderr
    assert "hush" not in done.text and "\x1b" not in done.text


def test_check_gives_json_for_a_good_suite_and_for_a_bad_one(evalrun, tmp_path):
    good = evalrun("check", "release-notes", "--json").json
    assert {"id", "prompt", "should_trigger", "checks"} <= good["cases"][0].keys()
    assert good["warnings"] == good["errors"] == []
    write(tmp_path, {"a.yaml": "cases:\n- promt: p\n  checks: [fine]"})
    bad = evalrun("check", "a.yaml", "--json")
    assert bad.code == 2 and "a.yaml:2: cases[0].promt" in bad.stderr
    assert [(error["line"], error["field"]) for error in bad.json["errors"]] == [
        (2, "cases[0].promt")
    ]


def test_the_schema_takes_the_example_and_marks_a_misspelt_key(evalrun):
    schema = evalrun("schema").json
    Draft202012Validator.check_schema(schema)
    validator = Draft202012Validator(schema)
    validator.validate(
        yaml.safe_load(shipped("assets/release-notes/evals/evals.yaml").read_bytes())
    )
    assert not validator.is_valid(own(tmeout=1))
    assert not validator.is_valid(own(checks=[{"contians": "x"}]))


def test_an_imported_suite_outlives_its_source(evalrun, tmp_path):
    files = {"a.json": own(files=["in/a.txt"]), "in/a.txt": "kept", "setup/b.txt": "laid"}
    write(tmp_path, {"notes/SKILL.md": skill_md()})
    source = write(tmp_path / "notes/evals", files)
    assert "1 case" in evalrun("suites", "import", source, "--name", "mine").stdout
    shutil.rmtree(source)
    suite = load_suite("mine")
    (case,) = suite.cases
    assert (case.files[0].path, case.files[0].source.read_text()) == ("in/a.txt", "kept")
    assert (case.overlays[0] / "b.txt").read_text() == "laid"
    assert suite.skill == tmp_path / "notes"
    assert evalrun("suites", "list").stdout.split()[:3] == ["mine", "1", "case"]
    assert evalrun("suites", "remove", "mine").code == 0
    assert imported.names() == []


def test_a_name_is_replaced_only_when_asked():
    imported.add(load(own()), "mine")
    with pytest.raises(UsageError, match="--replace"):
        imported.add(load(own(id="new")), "MINE")
    imported.add(load(own(id="new")), "mine", replace=True)
    assert load_suite("mine").cases[0].id == "new"


def test_a_failed_import_leaves_the_old_suite_whole(tmp_path):
    imported.add(load(own(id="old")), "mine")
    write(tmp_path, {"a.txt": ""})
    suite = load(own(files=["a.txt"]))
    (tmp_path / "a.txt").unlink()
    with pytest.raises(UsageError, match="could not be copied"):
        imported.add(suite, "mine", replace=True)
    assert load_suite("mine").cases[0].id == "old"


@pytest.mark.parametrize("name", ["", "..", "../a", "a/b", ".hidden"])
def test_a_name_cannot_be_a_path(name):
    with pytest.raises(UsageError, match="cannot name a suite"):
        imported.add(load(own()), name)
    with pytest.raises(UsageError, match="no imported suite"):
        imported.remove(name)


@pytest.mark.parametrize(
    ("text", "said"), [("{", "damaged"), (json.dumps({"format": 2}), "format 2")]
)
def test_a_stored_suite_that_cannot_be_read_says_so_and_can_be_removed(text, said):
    write(state_dir(), {"suites/mine/suite.json": text})
    with pytest.raises(UsageError, match=said):
        load_suite("mine")
    imported.remove("mine")
    assert imported.names() == []
