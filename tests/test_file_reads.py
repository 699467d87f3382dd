import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.file_reads import files_read, matches

FILE = "/w/.claude/skills/notes/SKILL.md"
HERE = ".claude/skills/notes/SKILL.md"


def reads(script, file=FILE):
    return any(matches(path, file) for path in files_read("Bash", {"command": script}, "/w", "/h"))


@pytest.mark.parametrize(
    "script",
    [
        f"cat {HERE}",
        f"/bin/cat '{FILE}' 2>/dev/null | head -50",
        f"ls .claude && sed -n 1,80p ./{HERE}",
        "cd .claude/skills/notes; head -n 20 SKILL.md",
        "cat .claude/skills/*/SKILL.md",
        'for f in .claude/skills/*/SKILL.md; do cat "$f"; done',
        'D=.claude/skills/notes\ncat "${D}/SKILL.md"',
        f'echo "$(cat {HERE})"',
        f"# it's here\nbash -lc 'cat {HERE}'",
        f'while read -r line; do echo "$line"; done < {HERE}',
        f"cat <{HERE}",
    ],
)
def test_these_read_the_file(script):
    assert reads(script)


@pytest.mark.parametrize(
    "script",
    [
        f"ls -l {HERE}",
        f"wc -l {HERE} < {HERE}",
        f"echo cat {HERE}",
        f"echo '$(cat {HERE})'",
        f"test -f {HERE} && cat README.md",
        f"cat README.md > {HERE}",
        f"cat > notes.txt <<EOF\ncat {HERE}\nEOF",
        f"sed -i s/a/b/ {HERE}",
        "cat docs/skills/notes/SKILL.md",
        "cat .claude/skills/notes-2/SKILL.md */SKILL.md",
        f"true # cat {HERE}",
    ],
)
def test_these_do_not(script):
    assert not reads(script)


def test_the_home_folder_is_known():
    assert reads("cat ~/a.md", "/h/a.md")
    assert reads('cat "$HOME/a.md"', "/h/a.md")


@given(st.lists(st.sampled_from([*"'\"`$(){}<>|&;#\\\n =", "cat", "cd", "for", "sh -c", "x"])))
def test_any_script_gives_absolute_paths(pieces):
    paths = files_read("Bash", {"command": "".join(pieces)}, "/w", "/h")
    assert all(path.startswith("/") for path in paths)
