"""An MCP server over stdio whose tools give fixed replies.

It runs inside the sandbox, where the `mcp` library is not installed.
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

_SLOT = re.compile(r"\{\{\s*(?:input\.([\w.-]+)|file:((?:[^{}]|\{[^{}]*\})*))\s*\}\}")


def reply_of(tool: dict[str, Any], arguments: Any) -> tuple[str, bool]:
    """The text, and whether it is an error. One pass, so that no argument is read as a slot."""

    def argument(found: re.Match[str]) -> str:
        value = arguments
        for key in found[1].split("."):
            value = value.get(key, "") if isinstance(value, dict) else ""
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

    def filled(slot: re.Match[str]) -> str:
        if slot[1]:
            return argument(slot)
        return str(tool["files"][re.sub(r"\{input\.([\w.-]+)\}", argument, slot[2].strip())])

    try:
        return _SLOT.sub(filled, tool["reply"]), tool["is_error"]
    except KeyError as error:
        return f"There is no such fixture: {error.args[0]}", True


def answer(method: str, params: dict[str, Any], tools: dict[str, Any]) -> dict[str, Any]:
    result: dict[str, Any]
    if method == "initialize":
        result = {
            "protocolVersion": params["protocolVersion"],
            "capabilities": {"tools": {}},
            "serverInfo": {"name": "evalrun-mock", "version": "1"},
        }
    elif method == "tools/list":
        result = {
            "tools": [
                {"name": name, "description": t["description"], "inputSchema": t["input_schema"]}
                for name, t in tools.items()
            ]
        }
    elif method == "tools/call" and params.get("name") in tools:
        reply, is_error = reply_of(tools[params["name"]], params.get("arguments"))
        result = {"content": [{"type": "text", "text": reply}], "isError": is_error}
    elif method == "ping":
        result = {}
    else:
        return {"error": {"code": -32601, "message": f"The mock has no answer to {method}."}}
    return {"result": result}


def main() -> None:
    tools = {tool["name"]: tool for tool in json.loads(Path(sys.argv[1]).read_bytes())}
    for request in map(json.loads, sys.stdin.buffer):
        if "id" in request and "method" in request:
            reply = answer(request["method"], request.get("params") or {}, tools)
            print(json.dumps({"jsonrpc": "2.0", "id": request["id"], **reply}), flush=True)


if __name__ == "__main__":
    main()
