"""Seeded property tests of the parsers and readers."""

import csv
import io
import json

import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from runner.errors import UsageError
from runner.parsing.json_text import parse_json
from runner.parsing.tree import plain
from runner.parsing.yaml_text import parse_yaml
from runner.suite.read.checks.options import OPTIONS
from runner.suite.read.checks.registry import TYPES
from runner.suite.read.keys import CASE, SUITE
from tests.suite.reading import load, only_case

in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
words = st.text(st.characters(exclude_categories=["Cs", "Cc", "Cn"]), max_size=8)
values = st.recursive(
    st.none() | st.booleans() | st.integers(-999, 999) | words,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3),
    max_leaves=8,
)


@given(st.lists(values, max_size=3))
def test_json_and_yaml_give_back_what_was_written(value):
    lines = {}
    assert plain(parse_json(json.dumps(value, indent=1), lines)) == value
    assert all((index,) in lines for index in range(len(value)))
    assert plain(parse_yaml(yaml.safe_dump(value))) == value


@in_one_folder
@given(st.lists(words.map(str.strip).filter(bool), min_size=1), st.sampled_from(",;\t"))
def test_any_query_survives_csv(texts, separator):
    saved = io.StringIO()
    rows = [["should_trigger", "query"], *(["1", text] for text in texts)]
    csv.writer(saved, delimiter=separator).writerows(rows)
    assert [case.prompt for case in load(saved.getvalue().encode(), "a.csv").cases] == texts


@in_one_folder
@given(
    words.filter(str.strip) | st.sampled_from(["no", "1.10", "null", "007", "2024-01-02"]),
    st.sampled_from([json.dumps, yaml.safe_dump]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_prompt_and_id_survive_any_way_of_saving(text, dump, encoding, newline):
    saved = dump([{"id": text, "query": text, "should_trigger": False}])
    case = only_case(saved.replace("\n", newline).encode(encoding), "a.txt")
    assert (case.id, case.prompt, case.should_trigger) == (text.strip(), text, False)


def mappings(names, inner):
    return st.dictionaries(st.sampled_from(names), inner, min_size=1, max_size=3)


CHECK_KEYS = ["type", "not", "check", *(key.name for key in (*OPTIONS.keys, *TYPES))]
odd = st.sampled_from(
    [kind.name for kind in TYPES] + ["", "..", "a\0", "a" * 300, "1e999", "a b c"]
)
junk = st.recursive(
    odd | values,
    lambda inner: st.lists(inner, max_size=2) | mappings(CHECK_KEYS, inner),
    max_leaves=5,
)
cases = mappings([key.name for key in CASE.keys], junk).map(lambda keys: {"prompt": "p"} | keys)
checked = mappings(CHECK_KEYS, junk).map(lambda check: {"prompt": "p", "checks": [check]})
suites = st.builds(
    lambda top, key, case: top | {key: [case]},
    st.just({}) | mappings([key.name for key in SUITE.keys], junk),
    st.sampled_from(["cases", "evals"]),
    cases | checked,
)


@settings(in_one_folder, max_examples=150)
@given(
    suites | st.binary(max_size=40) | st.text("[]{}:,-\"' \n#&*!a1", max_size=20).map(str.encode)
)
def test_any_file_gives_cases_with_checks_or_a_plain_error(content):
    try:
        suite = load(content, "a.yaml")
    except UsageError:
        return
    assert all(case.checks or case.should_trigger is not None for case in suite.cases)
    assert type(suite).model_validate_json(suite.model_dump_json()) == suite
