"""The app's page as accessibility elements, in the shape that Chromium gives them."""

import re
from dataclasses import dataclass, field


@dataclass
class Node:
    kind: str
    name: str = ""
    children: list = field(default_factory=list)
    description: str = ""

    def walk(self):
        yield self
        for child in self.children:
            yield from child.walk()


def text(words):
    return Node("static text", words, [Node("static text", words)])


def group(*children):
    return Node("group", children=list(children))


def icon(label):
    """A button with an `aria-label` has no name."""
    return Node("button", description=label)


def heading(words):
    return Node("UI element", words, [text(words)])


def prompt_message(prompt):
    paragraphs = (group(text(paragraph)) for paragraph in prompt.split("\n\n"))
    return group(heading(f"You said: {prompt[:20]}"), *paragraphs, icon("Edit"))


def answer_message(markdown):
    """Bold words and the tokens of a code block are elements of their own."""
    first = re.sub(r"\*\*|```", "", markdown).strip().partition("\n")[0].partition(". ")[0]
    thought = "Weighed the question"
    return group(
        heading(f"Claude responded: {first}"),
        Node("button", thought, [text(thought)]),
        group(text(thought)),
        group(*map(_block, markdown.split("\n\n"))),
        group(icon("Copy"), icon("Retry")),
    )


def _block(markdown):
    if markdown.startswith("```"):
        tokens = re.findall(r'"[^"]*"|\w+|\s+|.', markdown.strip("`\n"))
        return group(icon("Copy to clipboard"), group(group(*map(text, tokens))))
    pieces = enumerate(markdown.split("**"))
    return group(*(group(text(p)) if n % 2 else text(p) for n, p in pieces if p))


def window_contents(nodes, as_source=True):
    """AppleScript's list of object specifiers. Only the source form quotes their names."""

    def quoted(name):
        return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"' if as_source else name

    def specifiers(children, parent):
        for place, node in enumerate(children):
            index = sum(other.kind == node.kind for other in children[: place + 1])
            own = f"{node.kind} {quoted(node.name) if node.name else index} of {parent}"
            yield own
            yield from specifiers(node.children, own)

    window = f"window {quoted('Claude')} of application process {quoted('Claude')}"
    listed = ", ".join(specifiers([group(*nodes)], window))
    return f"{{{listed}}}" if as_source else listed
