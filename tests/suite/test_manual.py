"""docs/reference/suites.md against the tables that the readers use."""

import re

import pytest

from runner.suite.schema import suite_schema
from tests.suite.reading import load
from tests.support import REPO, write

PAGE = (REPO / "docs/reference/suites.md").read_text("utf-8")


def keys_in(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", ())
    if isinstance(schema, dict | list):
        for inner in schema.values() if isinstance(schema, dict) else schema:
            yield from keys_in(inner)


def test_every_key_and_check_is_in_the_manual():
    in_code = " ".join(re.findall(r"```.*?```|`[^`]+`", PAGE, re.DOTALL))
    assert set(keys_in(suite_schema())) - set(re.findall(r"\w+", in_code)) == set()


@pytest.mark.parametrize("example", re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL))
def test_each_example_loads_without_a_warning(example, tmp_path):
    write(tmp_path, {"fixtures/commits.txt": ""})
    assert load(example).warnings == ()
