from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.errors import UsageError
from runner.gateway.outbound import Address, host_proxy
from runner.gateway.proxy import HostRule
from tests.gateway.servers import over


def fetch(ticket, url, method="GET", **options):
    client = over(ticket.connect_proxy())
    client.request(method, url, **options)
    return client.getresponse()


def test_plain_requests_reach_an_allowed_host_under_its_own_name(serve, admit):
    site = serve()
    ticket = admit(allow_hosts=["127.0.0.1"])
    headers = {"Host": "other.test", "Proxy-Connection": "keep-alive"}
    assert fetch(ticket, f"{site.url}/a?b", "POST", body=b"sent", headers=headers).read() == b"ok"
    ((_, path, seen, body),) = site.seen
    assert (path, body, f"http://{seen['host']}") == ("/a?b", b"sent", site.url)
    assert "proxy-connection" not in seen
    assert ticket.refused_hosts == ()


def test_a_tunnel_carries_bytes_both_ways_early_ones_included(serve, admit):
    site = serve(lambda handler: handler.reply(body=b"x" * 10**6, connection="close"))
    with admit(allow_hosts=["127.0.0.1"]).connect_proxy() as sock:
        opening = b"CONNECT 127.0.0.1:%d HTTP/1.1\r\nHost: x\r\n\r\n" % site.server_port
        sock.sendall(opening + b"GET / HTTP/1.1\r\n\r\n")
        received = sock.makefile("rb").read()
    assert received.startswith(b"HTTP/1.1 200 Connection established\r\n\r\nHTTP/1.1 200 OK")
    assert received.endswith(b"x" * 10**6)


def test_other_hosts_and_ports_are_refused_and_listed_once(serve, admit):
    site, other = serve(), serve()
    ticket = admit(allow_hosts=[f"127.0.0.1:{site.server_port}"])
    by_name = f"localhost:{site.server_port}"
    assert fetch(ticket, by_name, "CONNECT").status == 403
    assert b"--allow-host" in fetch(ticket, f"http://{by_name}/").read()
    assert fetch(ticket, other.url).status == 403
    assert fetch(ticket, f"{site.url}@{by_name}/").status == 400
    assert site.connections == other.connections == 0
    assert ticket.refused_hosts == ("localhost", "127.0.0.1")
    assert admit().refused_hosts == ()


def test_allowed_hosts_are_reached_through_the_hosts_own_proxy(serve, admit, monkeypatch):
    proxy = serve(lambda handler: handler.reply(407 if handler.command == "CONNECT" else 200))
    monkeypatch.setenv("HTTPS_PROXY", proxy.url)
    ticket = admit(allow_hosts=["site.test"])
    assert fetch(ticket, "http://site.test/a").status == 200
    assert b"answered 407" in fetch(ticket, "site.test:443", "CONNECT").read()
    assert [path for _, path, _, _ in proxy.seen] == ["http://site.test/a", "site.test:443"]


@pytest.mark.parametrize(
    ("no_proxy", "exempt"),
    [
        ("*", True),
        ("x, .b.test", True),
        ("a.b.test:443", True),
        ("b.test:80 st", False),
        ("", False),
    ],
)
def test_no_proxy_is_honoured(monkeypatch, no_proxy, exempt):
    monkeypatch.setenv("HTTPS_PROXY", "127.0.0.1:9")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert (host_proxy("https", Address("a.b.test", 443)) is None) is exempt


def test_a_rule_matches_whole_names():
    names = ["a.test", "A.TEST.", "x.a.test", "xa.test", "a.test.x"]

    def allowed(rule):
        return [name for name in names if HostRule.parse(rule).allows(Address.of(f"//{name}"))]

    assert allowed("A.test") == ["a.test", "A.TEST."]
    assert allowed("*.a.test") == ["x.a.test"]


@pytest.mark.parametrize("text", ["", "*", "https://a.test", "a.test/x", "a.test:99999", "a,b"])
def test_what_is_not_a_host_name_is_a_usage_error(text):
    with pytest.raises(UsageError, match="--allow-host"):
        HostRule.parse(text)


@given(st.text("a1.*:[]-é/ ", max_size=8) | st.text())
def test_no_rule_crashes_or_allows_a_stranger(text):
    with suppress(UsageError):
        assert not HostRule.parse(text).allows(Address("stranger.test", 443))
