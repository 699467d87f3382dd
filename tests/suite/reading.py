"""Short ways to write a suite into the test's folder and read it back."""

import textwrap
from pathlib import Path

import pytest

from runner.errors import SuiteError
from runner.suite.load import load_suite
from tests.support import write


def load(content, name=None, **options):
    """Text is saved as YAML, anything else as JSON, unless `name` says otherwise."""
    name = name or ("suite.yaml" if isinstance(content, str) else "evals.json")
    write(Path.cwd(), {name: textwrap.dedent(content) if isinstance(content, str) else content})
    return load_suite(name, **options)


def problems(content, name=None, **options):
    with pytest.raises(SuiteError) as raised:
        load(content, name, **options)
    return raised.value.problems


def refusal(content, name=None, **options):
    return "\n".join(map(str, problems(content, name, **options)))


def own(**keys):
    """A suite of evalrun's own with one case."""
    return {"cases": [{"prompt": "p", "checks": ["fine"], **keys}]}


def theirs(**keys):
    return {"evals": [{"prompt": "p", **keys}]}


def only_case(content, name=None, **options):
    (case,) = load(content, name, **options).cases
    return case
