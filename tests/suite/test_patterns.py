import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from runner.suite.patterns import check_pattern, compile_pattern


@pytest.mark.parametrize(
    ("pattern", "flags", "hit", "miss"),
    [
        (r"(?<q>['\"])a\k<q>", "", "'a'", "'a\""),
        (r"a[^]b", "", "a\nb", "ab"),
        (r"a[^]*\[x\]", "", "a\n[x]", "a x"),
        (r"\u{1F600}", "u", "😀", "u"),
        (r"\ud83d\ude00", "", "😀", "x"),
        (r"/users/{id}", "", "/users/{id}", "/users/"),
        (r"^b", "gim", "a\nB", "ab"),
        (r"a", "y", "ab", "ba"),
        (r"(?i)\p{L}{2,3}\cJ", "", "éé\n", "é\n"),
    ],
)
def test_javascript_patterns_mean_what_they_do_there(pattern, flags, hit, miss):
    compiled = compile_pattern(pattern, flags)
    assert compiled.search(hit)
    assert not compiled.search(miss)


@given(st.text(min_size=1, max_size=20))
def test_an_escaped_text_matches_itself(text):
    assert compile_pattern(re.escape(text)).fullmatch(text)


@settings(max_examples=300)
@given(st.text("\\()[]{}^$|?*+<>=!:,-.kupP19a", max_size=12), st.text("gimsuyx", max_size=2))
def test_any_pattern_compiles_or_is_refused_with_a_reason(pattern, flags):
    try:
        compile_pattern(pattern, flags).search("a1", timeout=5)
    except ValueError as error:
        assert "regex" in str(error)
        with pytest.raises(ValueError, match="regex"):
            check_pattern(pattern, flags)
