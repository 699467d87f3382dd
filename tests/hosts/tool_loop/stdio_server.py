"""An MCP server that starts at once, lists one tool a page, and misbehaves on request."""

import json
import os
import sys
import time
from pathlib import Path

MODE = os.environ.get("MODE")
# A file of `tools` to list in place of its own, and the `replies` from which a call picks by `key`.
GIVEN = json.loads(Path(sys.argv[1]).read_bytes()) if sys.argv[1:] else None


def text(value):
    return {"content": [{"type": "text", "text": str(value)}]}


def die(_):
    print("fatal: out of cheese", os.environ.get("API_TOKEN", ""), file=sys.stderr, flush=True)
    os._exit(3)


def hang(_):
    Path("hung.pid").write_text(str(os.getpid()))
    time.sleep(600)


def read_file(given):
    content = Path(given["path"]).read_text()
    return text(content) | {"structuredContent": {"content": content}}


TOOLS = {
    "echo": lambda given: text(f"Echo: {given['message']}"),
    "calculate": lambda given: text(f"Result: {given['a'] + given['b']}"),
    "read_file": read_file,
    "list_directory": lambda given: text([path.name for path in Path(given["path"]).iterdir()]),
    "search": lambda _: text("a plan"),
    "search_files": lambda _: text([str(path) for path in Path().rglob("*.md")]),
    "pid": lambda _: text(os.getpid()),
    "variables": lambda _: text(sorted(os.environ)),
    "picture": lambda given: {"content": [{"type": "image", "mimeType": "image/png", **given}]},
    "die": die,
    "hang": hang,
}


def answer(method, params):
    if method == "initialize":
        info = {"serverInfo": {"name": "quick", "version": "1"}, "instructions": "Be quick."}
        return {"protocolVersion": "2025-06-18", "capabilities": {"tools": {}}, **info}
    if GIVEN and method == "tools/list":
        return {"tools": GIVEN["tools"]}
    if GIVEN:
        return GIVEN["replies"][params["arguments"]["key"]]
    if method == "tools/list":
        page, names = int(params.get("cursor") or 0), [] if MODE == "empty" else list(TOOLS)
        tools = [{"name": name, "inputSchema": {"type": "object"}} for name in names[page:][:1]]
        following = "1" if MODE == "endless" else str(page + 1)
        return {"tools": tools} | ({"nextCursor": following} if names[page + 1 :] else {})
    return TOOLS[params["name"]](params.get("arguments"))


if MODE in ("die", "hang"):
    TOOLS[MODE](None)
if MODE == "chatty":
    print("Server listening!", flush=True)
for line in sys.stdin:
    if "id" in (request := json.loads(line)):
        try:
            reply = {"result": answer(request["method"], request.get("params") or {})}
        except KeyError as error:
            reply = {"error": {"code": -32601, "message": f"Unknown: {error}"}}
        print(json.dumps({"jsonrpc": "2.0", "id": request["id"], **reply}), flush=True)
