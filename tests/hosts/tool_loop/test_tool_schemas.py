"""Tool schemas against the scripted model, which rejects what the real APIs reject."""

import httpx2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.hosts.tool_loop.tool_schemas import anthropic_fault, for_openai, offered, schema_error
from runner.scripted import rules
from runner.scripted.script import call
from runner.surfaces.base import Tool
from tests.hosts.tool_loop.harness import Bench, cases, on_bench, run_suite

ODATA = {"type": "object", "properties": {"$filter": {"type": "string"}}}
OLD_TUPLE = {"type": "array", "items": [{"minimum": 0, "exclusiveMinimum": True}]}
AWKWARD = {
    "echo": {},
    "odata": ODATA,
    "tags": {"properties": {"tags": {"anyOf": [{"type": ["array", "null"]}]}}, "not": {"const": 1}},
    "old": {"$schema": "http://json-schema.org/draft-04/schema#", "properties": {"at": OLD_TUPLE}},
    "broken": {"properties": {"name": {"type": "str"}}},
}


def offering(schemas, **settings):
    class Offering(Bench):
        async def tools(self):
            return [Tool(name, "", schema) for name, schema in schemas.items()]

    return on_bench(Offering, verbatim=False, **settings)


@pytest.mark.parametrize(
    ("provider", "sent"),
    [
        ("anthropic", ["echo", "tags", "old"]),
        ("openai", ["echo", "odata", "tags", "old"]),
        ("openai-responses", ["echo", "odata", "tags", "old"]),
    ],
)
def test_each_api_gets_every_tool_that_it_can_take(model, provider, sent):
    server = model(call("broken"), "done")
    ran = run_suite(offering(AWKWARD, provider=provider), cases("go"), models=("any",))
    assert ran["go"].outcome == ("passed", None), ran["go"].result.error
    assert server.requests[0].tools == sent
    assert (
        "broken: its input schema is not valid at properties.name.type" in ran.result.warnings[-1]
    )
    assert ran["go"].events("tool_result")[0]["undelivered"]


@pytest.mark.parametrize("agent", ["single", "orchestrator"])
@pytest.mark.parametrize(
    ("schemas", "check", "kind"),
    [
        (AWKWARD, {"not": {"tool_called": "odata"}}, "surface_failed"),
        ({"odata": ODATA}, {"contains": "done"}, "no_tools"),
    ],
)
def test_a_case_that_needs_a_rejected_tool_spends_nothing(model, agent, schemas, check, kind):
    server = model("done")
    trial = run_suite(offering(schemas), cases("go", checks=[check]), agents=(agent,))["go"]
    assert (trial.outcome, server.requests) == (("error", kind), [])
    assert "odata: its property '$filter'" in trial.result.error


def test_a_choice_at_the_top_is_merged_and_told_to_the_model():
    branches = [{"properties": {name: {}}, "required": [name]} for name in ("id", "url")]
    tool = offered("t", Tool("t", "Opens it.", {"oneOf": branches}))
    assert tool.schema == {"type": "object", "properties": {"id": {}, "url": {}}}
    assert tool.description == "Input constraint: give exactly one of (id) or (url).\n\nOpens it."


_KEYS = ["type", "items", "properties", "required", "anyOf", "allOf", "not", "$ref", "$schema"]
_VALUES = st.recursive(
    st.sampled_from(["array", "object", "#", "#/items", "draft-07", True, None, 1]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(_KEYS), inner),
    max_leaves=8,
)


@given(st.dictionaries(st.sampled_from(_KEYS), _VALUES, max_size=3))
def test_any_schema_is_either_withheld_or_accepted(written):
    def request(schema):
        return {"tools": [{"name": "t", "input_schema": schema}], "messages": []}

    schema = offered("t", Tool("t", "", written)).schema
    assert bool(anthropic_fault(schema)) == any(rules.messages_faults(request(schema)))
    assert schema_error(schema) or not any(rules.openai_faults(request(for_openai(schema))))


PICTURE = {"type": "image", "source": {"media_type": "image/jpeg", "data": "iVBORw0KGgo="}}
RESULT = {"type": "tool_result", "tool_use_id": "1", "is_error": True, "content": [PICTURE]}
UNSIGNED = {"id": "1", "function": {"name": "t", "arguments": "{}"}}
LIST = {"name": "t", "parameters": {"type": "object", "properties": {"a": {"type": "array"}}}}


def says(*content):
    return {"messages": [{"role": "user", "content": list(content)}]}


@pytest.mark.parametrize(
    ("route", "body", "said"),
    [
        ("messages", says(RESULT), "if `is_error` is true"),
        ("messages", says(RESULT | {"content": []}), "result in the next message"),
        ("messages", says(PICTURE), "does not match the provided media type"),
        ("messages", says({"type": "text", "text": " "}), "non-whitespace"),
        ("messages", says() | {"tools": [{"name": "t", "input_schema": ODATA}]}, "Property keys"),
        ("responses", {"input": "go", "tools": [LIST]}, "missing items"),
        ("responses", {"input": [{"type": "reasoning"}], "store": False}, "not stored"),
        (
            "chat/completions",
            {
                "model": "gemini-3-pro",
                "messages": [
                    {"role": "user", "content": "go"},
                    {"role": "assistant", "content": None, "tool_calls": [UNSIGNED]},
                ],
            },
            "thought_signature",
        ),
    ],
)
def test_the_scripted_model_rejects_what_the_services_reject(model, route, body, said):
    response = httpx2.post(f"{model('done').url}/v1/{route}", json={"model": "any"} | body)
    assert (response.status_code, said in response.text) == (400, True), response.text
