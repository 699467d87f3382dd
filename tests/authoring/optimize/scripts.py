"""A scripted chooser and rewriter. Both act only on what they are really sent."""

import json

from runner.authoring.optimize.rewriter import ROLE
from runner.scripted.judge import structured
from runner.scripted.release_notes import keywords
from runner.scripted.script import Reply, call, text_of

ORIGINAL = "Helps with files."


def queries(each):
    """No two share a word but their topic, so that only the topic carries over to unseen ones."""
    topics = {"changelog": True, "files": False}
    return [
        {"query": f"{topic} {topic[0]}{chr(97 + n) * 4}", "should_trigger": should}
        for topic, should in topics.items()
        for n in range(each)
    ]


def chooses(description, query):
    return bool(keywords(description) & keywords(query))


def rewrite(material):
    """One kind of failure a round: it adds the words of misses, then drops those of false fires."""
    last = material["tried"][-1]
    words = keywords(last["description"])
    missed = [query["query"] for query in last["wrong"] if "should_fire" in query]
    if missed:
        words |= keywords(" ".join(missed))
    else:
        words -= keywords(" ".join(query["query"] for query in last["wrong"]))
    return "For: " + ", ".join(sorted(words))


def is_rewrite(request):
    return ROLE in text_of(request.body.get("system"))


def script(request):
    if is_rewrite(request):
        return structured(request, {"description": rewrite(json.loads(request.prompt))})
    if request.step == 0 and chooses(request.skills["notes"], request.prompt):
        return call("Skill", skill="notes")
    return Reply("No skill is needed.")
