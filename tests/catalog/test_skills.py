import os
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.catalog.frontmatter import read_frontmatter
from runner.catalog.skill import load_skill, load_skills, with_description
from runner.errors import UsageError
from runner.scripted.script import Reply
from tests.support import skill_md, write

FRONTMATTER = {
    "bom": "\ufeff---\ndescription: One\n---\n",
    "crlf": "---\r\ndescription: Use when: asked\r\n---\r\n",
    "colon": '---\ndescription: Use when: "x" \\n # y\n---\n',
    "spaces": "---  \ndescription: One\n--- \n",
    "folded": "---\ndescription: >-\n  One\n  two\n---\n",
    "literal": "---\r\ndescription: |\r\n  One\r\n  two\r\n---\r\n",
    "wrapped": "---\ndescription: One\n  two\n---\n",
    "comment": "---\ndescription: One # two\n---\n",
    "star": "---\ndescription: *One* two\n---\n",
    "twice": "---\ndescription: One\ndescription: Two\n---\n",
    "tab": "---\ndescription: One\nmetadata:\n\tk: v\n---\n",
    "hint": "---\ndescription: One\nargument-hint: [a] [b]\n---\n",
    "folded-hint": "---\ndescription: >\n  One\nargument-hint: [a] [b]\n---\n",
    "no": "---\ndescription: no\n---\n",
    "dashes": "---\ndescription: One --- two\n---\n",
    "wrapped-colon": "---\ndescription: One: a\n  two\n---\n",
    "quotes": '---\ndescription: "One "x" two"\n---\n',
    "nested-colon": "---\ndescription: One\nmetadata:\n  k: v: w\n---\n",
}
LOST = {"dashes", "wrapped-colon", "quotes", "nested-colon", "folded-hint"}
REWRITTEN = ["Use when: asked --- or # told", 'Say "hi" \\ é 😀', "true", "Plain words, mostly."]


def test_descriptions_are_read_as_claude_code_reads_them(tmp_path, claude, model):
    files = {name: (text + "Body\n").encode() for name, text in FRONTMATTER.items()}
    for number, text in enumerate(REWRITTEN):
        files[f"new-{number}"] = with_description(files["literal"], text)
    write(tmp_path, {".git/HEAD": ""})
    skills = write(
        tmp_path / ".claude/skills", {f"{n}/SKILL.md": data for n, data in files.items()}
    )
    shown = {}

    def script(request):
        shown.update(request.skills)
        return Reply("ok")

    model(script)
    env = os.environ | {"CLAUDE_CODE_DISABLE_BUNDLED_SKILLS": "1"}
    subprocess.run([claude, "-p"], input=b"hi", env=env, check=True, capture_output=True)
    ours = {skill.folder: skill for skill in load_skills(skills)[0]}
    assert {
        name: " ".join(skill.description.split()) or "Body" for name, skill in ours.items()
    } == {name: shown[name] for name in files}
    assert {name for name, skill in ours.items() if skill.warnings} == LOST
    assert [shown[f"new-{number}"] for number in range(len(REWRITTEN))] == REWRITTEN


def test_dropped_frontmatter_is_reported_with_its_line(tmp_path):
    write(tmp_path, {"a/SKILL.md": FRONTMATTER["nested-colon"]})
    skill = load_skill(tmp_path / "a/SKILL.md")
    assert (skill.name, skill.description) == ("a", "")
    assert "SKILL.md:4: " in skill.warnings[0]


def test_skills_are_found_in_a_folder_and_in_a_plugin(tmp_path):
    files = {
        f"{folder}/SKILL.md": skill_md(folder[-1]) for folder in ("a", "p/skills/b", "p/more/c")
    }
    write(tmp_path, files | {"p/.claude-plugin/plugin.json": {"name": "q", "skills": "./more"}})
    (skill,), (plugin,) = load_skills(tmp_path)
    assert (skill.name, plugin.name, [each.name for each in plugin.skills]) == (
        "a",
        "q",
        ["b", "c"],
    )
    assert load_skills(tmp_path / "p") == ((), (plugin,))
    with pytest.raises(UsageError, match="holds no skill"):
        load_skills(tmp_path / "p/.claude-plugin")


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (
            b"\xef\xbb\xbf--- \r\n# c\r\ndescription: >\r\n  a\r\n\r\n  b\r\n"
            b"\r\nname: n\r\n---\r\n\xe9\n",
            b"\xef\xbb\xbf--- \r\n# c\r\ndescription: New text\r\n\r\nname: n\r\n---\r\n\xe9\n",
        ),
        (
            b"---\nname: n\n---\ndescription: x",
            b"---\nname: n\ndescription: New text\n---\ndescription: x",
        ),
        (
            b"---\ndescription: a --- b\nname: n\n---\n",
            b"---\ndescription: New text\nname: n\n---\n",
        ),
        (b"Body", b"---\ndescription: New text\n---\nBody"),
    ],
)
def test_only_the_description_changes(before, after):
    assert with_description(before, "New text") == after


def test_a_description_is_not_written_into_frontmatter_that_would_be_dropped():
    with pytest.raises(UsageError, match="not valid YAML"):
        with_description(FRONTMATTER["nested-colon"].encode(), "New text")


@given(st.text(min_size=1) | st.text("-: #\n\"'a", min_size=1), st.sampled_from(["crlf", "hint"]))
def test_any_description_is_read_back(text, name):
    written = with_description(FRONTMATTER[name].encode(), text).decode()
    assert read_frontmatter(written).fields["description"] == text
