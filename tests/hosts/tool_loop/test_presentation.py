"""What the model is shown of an MCP server, beside what the real Claude Code shows it."""

import base64
import io
import json
import re
import shlex
import subprocess
from pathlib import Path

import PIL.Image
import pytest

from runner.hosts.tool_loop.mcp import McpOptions
from runner.scripted.judge import is_judge_request, with_judge
from runner.scripted.script import Call, Reply, blocks_of, call, steps, text_of
from tests.hosts.tool_loop.harness import QUICK, cases, result_blocks, run_suite
from tests.support import write

TEXT = {"type": "string"}


def takes(**properties):
    return {"type": "object", "properties": properties}


def text(value):
    return {"type": "text", "text": value}


def image(size=(4, 4), label="image/png"):
    PIL.Image.new("RGB", size).save(png := io.BytesIO(), "png")
    return {"type": "image", "mimeType": label, "data": base64.b64encode(png.getvalue()).decode()}


EITHER = [takes(a=TEXT) | {"required": ["a"]}, {"$ref": "#/$defs/b"}]
DEFINED = {"type": "object", "$defs": {"b": takes(b=TEXT) | {"required": ["b"]}}}
SCHEMAS = {
    "get": takes(key=TEXT),
    "odata": takes(**{"$filter": TEXT}),
    "bulk": takes(**{"ids[]": TEXT}),
    "nested": takes(query=takes(**{"$filter": TEXT})),
    "untyped_list": takes(tags={"type": "array"}),
    "python_type": takes(name={"type": "str"}),
    "old_required": takes(name=TEXT | {"required": True}),
    "unicode_pattern": takes(name=TEXT | {"pattern": r"^\p{L}+$"}),
    "either": DEFINED | {"anyOf": EITHER},
    "both": DEFINED | {"allOf": EITHER},
}
TOOLS = [
    *({"name": name, "inputSchema": schema} for name, schema in SCHEMAS.items()),
    {"name": "wordy", "description": "x" * 5000, "inputSchema": takes()},
    {"name": "for_the_app", "inputSchema": takes(), "_meta": {"ui": {"visibility": ["app"]}}},
    {"name": "roomy", "inputSchema": takes(), "_meta": {"anthropic/maxResultSizeChars": 70_000}},
]
LINK = {"type": "resource_link", "uri": "file:///a", "name": "A", "description": "The a"}
REPLIES = {
    "two": {"content": [text("a"), text("b")]},
    "empty": {"content": []},
    "structured": {"content": [text("In words"), LINK], "structuredContent": {"é": [1, 2]}},
    "resource": {"content": [{"type": "resource", "resource": {"uri": "file:///a", "text": "hi"}}]},
    "data_url": {"content": [text(f"data:image/png;base64,{image()['data']}")]},
    "error": {"content": [text("No")], "structuredContent": {"code": 1}, "isError": True},
    "silent_error": {"content": [], "isError": True},
    "long_error": {"content": [text("a" * 6000 + "b" * 6000)], "isError": True},
    "error_image": {"content": [text("No"), image()], "isError": True},
    "mislabelled": {"content": [image(label="image/jpeg")]},
    "tall": {"content": [image((90, 9000))]},
    "fits": {"content": [text("word " * 9900)]},
    "roomy": {"content": [text("word " * 12_000)]},
    "large": {"content": [text("word " * 12_000)]},
    "huge": {"content": [text("word " * 79_999 + "last!")]},
}


@pytest.fixture
def server():
    write(".", {"given.json": {"tools": TOOLS, "replies": REPLIES}})
    return f"{QUICK} {shlex.quote(str(Path('given.json').resolve()))}"


def call_each(request):
    prefix = "mcp__quick__" if "mcp__quick__get" in request.tools else ""
    calls = (Call(prefix + ("roomy" if key == "roomy" else "get"), {"key": key}) for key in REPLIES)
    return Reply("done") if request.step else Reply(calls=tuple(calls))


def tools_shown(request):
    return {
        tool["name"].removeprefix("mcp__quick__"): (
            re.sub(r"^Input constraint:.*\s*", "", tool["description"]),
            tool["input_schema"]["properties"],
            tool["input_schema"].get("required", []),
        )
        for tool in request.body["tools"]
    }


def results_shown(request):
    """Without the words in which each names an image, or says where a large result went."""
    shown = {}
    for key, block in zip(REPLIES, result_blocks(request), strict=True):
        said = re.sub(r"\[image[^]]*\]|mcp__quick__", "", text_of(block["content"]), flags=re.I)
        if re.search("too large|exceeds", said):
            said = "Its start" if "word " * 300 in said else "An error"
        sources = [part["source"] for part in blocks_of(block["content"]) if "source" in part]
        images = [
            (each["media_type"], PIL.Image.open(io.BytesIO(base64.b64decode(each["data"]))).size)
            for each in sources
        ]
        shown[key] = (said.split(), images, bool(block.get("is_error")))
    return shown


def test_the_model_is_shown_what_claude_code_shows_it(model, claude, server, monkeypatch):
    scripted = model(call_each)
    monkeypatch.setenv("ENABLE_TOOL_SEARCH", "false")
    command, *args = shlex.split(server)
    config = json.dumps({"mcpServers": {"quick": {"command": command, "args": args}}})
    flags = "--tools=Read", "--allowedTools=mcp__quick", f"--mcp-config={config}"
    subprocess.run([claude, "--print", *flags], input=b"go", check=True, capture_output=True)
    first, last = scripted.requests[0], scripted.requests[-1]
    scripted.requests.clear()

    ran = run_suite(McpOptions(server=server, verbatim=False), cases("go", mode="mcp_host"))

    assert ran["go"].outcome == ("passed", None), ran["go"].result.error
    theirs = tools_shown(first)
    del theirs["Read"]
    assert tools_shown(scripted.requests[0]) == theirs
    assert results_shown(scripted.requests[-1]) == results_shown(last)
    named = [re.search(r"the tool (\w+)", warning)[1] for warning in ran.result.warnings]
    assert named == ["odata", "bulk", "python_type", "old_required"]


def test_a_large_result_can_be_read_and_checks_see_the_servers_own(model, server, evalrun):
    more = call("read_saved_result", number=1, offset=399_990)
    scripted = model(call("get", key="structured"), call("get", key="huge"), more, "done")
    write(".", {"evals.json": {"cases": cases("go")}})
    ran = evalrun("mcp", "--suite", "evals.json", "--server", server, "--json")
    assert scripted.requests[-1].tool_results[-1] == "word last!"
    events = map(json.loads, (ran.trial_dir / "messages.jsonl").read_text().splitlines())
    structured, huge, _ = (event["result"] for event in events if "result" in event)
    assert (structured.startswith("In words"), len(huge)) == (True, 400_000)
    assert any("400,000 characters" in warning for warning in ran.trial["warnings"])


def test_verbatim_sends_everything_and_the_tool_that_is_rejected_is_named(model, server, evalrun):
    scripted = model(call("get", key="structured"), call("get", key="huge"), "done")
    write(".", {"evals.json": {"cases": cases("go")}})
    flags = "mcp", "--suite", "evals.json", "--server", server, "--json", "--verbatim"
    assert "That is the tool odata" in evalrun(*flags).trial["error"]

    write(".", {"given.json": {"tools": TOOLS[:1], "replies": REPLIES}})
    assert evalrun(*flags).code == 0
    structured, huge = scripted.requests[-1].tool_results
    assert (structured.startswith("In words"), len(huge)) == (True, 400_000)


def test_a_tools_error_is_a_warning(model, server):
    model(call("get", key="error"), "done")
    options = McpOptions(server=server, verbatim=False)
    warning = run_suite(options, cases("go", mode="mcp_host"))["go"].metadata["warnings"][-1]
    assert (warning["source"], warning["message"]) == (
        "mcp_tool",
        "The tool get returned an error: No",
    )


def test_the_judge_sees_the_structured_content_that_the_agent_read(model, server):
    scripted = model(with_judge(steps(call("get", key="structured"), "done")))
    suite = cases("go", mode="mcp_host", checks=[{"judge": "It is grounded."}])
    run_suite(McpOptions(server=server, verbatim=False), suite)
    (question,) = filter(is_judge_request, scripted.requests)
    assert '{"é":[1,2]}' in text_of(question.body["messages"][0]["content"])
