"""Steps for a script that any agent can carry out, in whichever tools the request offers."""

import json
import re
import shlex

from runner.scripted.openai_apis import CODE_TOOL
from runner.scripted.script import Reply, Request, call, text_of


def shell(request: Request, command: str) -> Reply:
    if "exec_command" in request.tools:
        return call("exec_command", cmd=command)
    if CODE_TOOL in request.tools:
        arguments = json.dumps({"cmd": command})
        return call(CODE_TOOL, input=f"text((await tools.exec_command({arguments})).output)")
    tool = next(tool for tool in request.body["tools"] if tool["name"].lower() == "bash")
    described = "description" in tool["input_schema"].get("required", ())
    return call(tool["name"], command=command, **({"description": "Run it"} if described else {}))


def skill_file(request: Request, name: str) -> str | None:
    """Where Codex has told the model that the skill's SKILL.md is."""
    text = text_of(request.body.get("system"))
    roots = dict(re.findall(r"(?m)^- `(\w+)` = `(.*)`$", text))
    if found := re.search(rf"(?m)^- {re.escape(name)}: .*\(file: (\w*)/(.*)\)$", text):
        return f"{roots.get(found[1], found[1])}/{found[2]}"
    return None


def use_skill(request: Request, name: str) -> Reply:
    """Call the agent's tool for skills or, where it has none, read the skill's file."""
    for tool in request.body["tools"]:
        if tool["name"].lower() == "skill":
            key = "skill" if "skill" in tool["input_schema"]["properties"] else "name"
            return call(tool["name"], **{key: name})
    path = skill_file(request, name)
    return shell(request, f"cat {shlex.quote(path)}") if path else Reply("There is no such skill.")
