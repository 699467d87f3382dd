import base64
import json
import time
from urllib.parse import quote

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from runner.auth.redaction import MARK, Redactor

KEY = "sk-ant-api03-dummy" + base64.urlsafe_b64encode(bytes(range(100, 166))).decode() + "AA"
AWKWARD = 'n0t/a+"real"\\key='


def redactor(*secrets):
    made = Redactor()
    made.add(*secrets)
    return made


@pytest.mark.parametrize("secret", [KEY, AWKWARD], ids=["key", "awkward"])
@pytest.mark.parametrize(
    "spell",
    [
        lambda s: s,
        lambda s: json.dumps(s)[1:-1],
        lambda s: json.dumps(json.dumps(s)[1:-1])[1:-1],
        lambda s: quote(s, safe=""),
        lambda s: s.encode().hex(),
        lambda s: s.encode().hex().upper(),
    ],
    ids=["plain", "JSON", "JSON in JSON", "URL", "hex", "HEX"],
)
def test_each_spelling_is_replaced_whole(secret, spell):
    assert redactor(secret).text(f"é {spell(secret)} \ud800") == f"é {MARK} \ud800"


@pytest.mark.parametrize("before", ["", "K", "K=", "KEY="])
@pytest.mark.parametrize("encode", [base64.b64encode, base64.urlsafe_b64encode])
def test_base64_is_caught_at_every_alignment(before, encode):
    left = redactor(KEY).data(encode(f"{before}{KEY}\n".encode())).decode()
    assert len(left.replace(MARK, "", 1)) <= 12


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-16"])
def test_utf16_stays_readable(encoding):
    assert redactor(KEY).data(f"a {KEY} b".encode(encoding)).decode(encoding) == f"a {MARK} b"


def test_most_of_a_wrapped_or_cut_off_secret_goes():
    wrapped = redactor(KEY).data(base64.encodebytes(KEY.encode())).decode()
    assert len(wrapped.replace(MARK, "")) <= 26
    assert redactor(KEY).text(KEY[:50]) == MARK + KEY[48:50]


def test_a_secret_of_several_lines_goes_line_by_line_and_escaped():
    secret = "first-line-of-a-key\nsecond-line-of-it\n"
    assert redactor(secret).text(secret) == f"{MARK}\n{MARK}\n"
    assert json.loads(redactor(secret).text(json.dumps(secret))) == MARK


def test_a_secret_inside_another_leaves_no_tail():
    assert redactor("dummy-1234", "dummy-1234-and-more").text("dummy-1234-and-more!") == f"{MARK}!"


@pytest.mark.parametrize("dummy", ["", "x", "test", "placeholder", "12345678", "x" * 40])
def test_a_dummy_key_leaves_the_text_alone(dummy):
    text = f'{{"text": "a test of {dummy}"}}'
    assert redactor(dummy).text(text) == text


PARTS = st.sampled_from([KEY, KEY[:30], KEY[30:], AWKWARD, AWKWARD[1:], "\n", "\\", '"', "\x1b"])
TEXTS = st.lists(PARTS | st.text(max_size=200), max_size=12).map("".join)


@given(TEXTS, st.lists(st.integers(1, 300), min_size=1))
@example(f"{'.' * 2000}{KEY}{KEY}\\{AWKWARD}{'.' * 2000}", [1])
def test_any_chunking_gives_the_same_bytes_and_whole_lines_pass_at_once(text, sizes):
    both, data = redactor(KEY, AWKWARD), text.encode()
    stream, passed, fed = both.stream(), b"", 0
    while fed < len(data):
        size = sizes[fed % len(sizes)]
        passed += stream.feed(data[fed : fed + size])
        fed += size
        assert passed.count(b"\n") == data[:fed].count(b"\n")
    passed += stream.flush()
    assert passed == both.data(data)
    assert KEY.encode() not in passed
    assert AWKWARD.encode() not in passed


@given(TEXTS)
@example("\nopqrstuvw-1")
@example("\x1b-dummy-key")
def test_json_stays_valid(text):
    # These two begin with the end of an escape: \n and \u001b.
    cleaned = redactor(KEY, AWKWARD, "nopqrstuvw-1", "1b-dummy-key").text(
        json.dumps({"text": text})
    )
    assert KEY not in json.loads(cleaned)["text"]
    assert AWKWARD not in json.loads(cleaned)["text"]


def test_a_secret_added_later_reaches_an_open_stream():
    late = Redactor()
    stream = late.stream()
    assert stream.feed(b"early\n") == b"early\n"
    late.add(KEY)
    assert stream.feed(f"{KEY}\n".encode()) == f"{MARK}\n".encode()


def test_a_line_of_fifty_megabytes_streams_quickly():
    stream, chunk = redactor(KEY).stream(), b"The quick brown fox, 0123456789. " * 2000
    started = time.process_time()
    passed = sum(len(stream.feed(chunk)) for _ in range(760))
    assert time.process_time() - started < 8
    assert len(chunk) * 760 - passed < 1000
