"""A scripted agent for the example form. It finds each number in the capture that it is shown."""

import re

from runner.scripted.script import Reply, Request, call


def agent(request: Request) -> Reply:
    tool = next(name for name in request.tools if name.endswith("computer_use"))
    asked = re.search(r"Register (.+) from (.+) for", request.prompt)
    if asked is None:
        return Reply("I can only fill in the registration form.")
    if not (seen := request.tool_results):
        return call(tool, action="capture")
    number = {label: int(n) for n, label in re.findall(r'^\[(\d+)\] .*?"(.+?)"', seen[0], re.M)}
    if not number.keys() >= {"Name", "City", "Vegetarian lunch", "Register"}:
        return Reply(f"I cannot see the form. {seen[0]}")
    plan = [
        call(tool, action="type", element=number["Name"], text=asked[1]),
        call(tool, action="type", element=number["City"], text=asked[2]),
        call(tool, action="click", element=number["Vegetarian lunch"]),
        call(tool, action="click", element=number["Register"]),
        call(tool, action="capture"),
    ]
    if "vegetarian" not in request.prompt:
        del plan[2]
    if len(seen) <= len(plan):
        return plan[len(seen) - 1]
    status = re.search(r'"(Registered .+?)"', seen[-1])
    return Reply(f"The form says: {status[1]}." if status else "The form did not take it.")
