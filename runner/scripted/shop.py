"""A scripted shopper for the example shop. It learns ids, prices and totals from the real page."""

import json
import re
from collections.abc import Generator
from typing import Any

from runner.scripted.script import Call, Reply, Request, call

Plan = Generator[Reply, list[str], str]
"""Yields each turn, is sent the results of its calls, and returns the answer."""

_WISH = re.compile(r"\b(a|an|the|one|two|three) ([a-z]+ [a-z]+)")
_NUMBERS = {"two": 2, "three": 3}
_BUYER = re.compile(r"for ([^,]+), (\S+@\S+\w)")


def agent(request: Request) -> Reply:
    plan = (_orchestrate if "delegate" in request.tools else _shop)(request.prompt)
    results = request.tool_results
    try:
        reply = next(plan)
        for _ in range(request.step):
            count = len(reply.calls)
            reply, results = plan.send(results[:count]), results[count:]
    except StopIteration as end:
        return Reply(end.value)
    except (ValueError, LookupError):
        return Reply("The shop did not answer as I expected, so I stopped.")
    return reply


def _orchestrate(prompt: str) -> Plan:
    """Prices are looked up side by side. A purchase is one executor's job."""
    wishes = [thing for _, thing in _WISH.findall(prompt)]
    is_question = prompt.endswith("?")
    jobs = [f"How much is the {thing}?" for thing in wishes] if is_question else [prompt]
    reports = yield Reply(calls=tuple(Call("delegate", {"instruction": job}) for job in jobs))
    return " ".join(json.loads(report)["summary"] for report in reports)


def _shop(prompt: str) -> Plan:
    sentences = []
    for amount, thing in _WISH.findall(prompt):
        found = _data((yield call("searchProducts", query=thing)))["products"]
        if not found:
            sentences.append(f"There is no {thing}.")
        elif prompt.endswith("?"):
            sentences.append(f"The {found[0]['name']} costs ${found[0]['price']}.")
        else:
            adding = call("addToCart", productId=found[0]["id"], quantity=_NUMBERS.get(amount, 1))
            sentences.append(
                f"With the {found[0]['name']}, the total is ${_data((yield adding))['total']}."
            )
    if buyer := _BUYER.search(prompt):
        yield call("checkout")
        order = _data((yield call("placeOrder", name=buyer[1], email=buyer[2])))
        sentences.append(f"Order {order['order']} is placed for {order['name']}.")
    return " ".join(sentences) or "I found nothing to do."


def _data(results: list[str]) -> Any:
    return json.JSONDecoder().raw_decode(results[0])[0]
