import http.client
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate

import pytest

from runner.auth.credential import LOGIN_FILE
from runner.errors import UsageError
from tests.auth.stand_ins import ACCESS_TOKEN, log_in
from tests.gateway.servers import open_gateway, over, post, self_signed
from tests.support import DUMMY_KEY


def bearer(ticket):
    return {"Authorization": f"Bearer {ticket.credential.secret}"}


def test_only_the_key_and_the_host_change(serve, admit):
    api = serve()
    ticket = admit(f"{api.url}/team/")
    body = b'{ "echo":"%s" }' % ticket.credential.secret.encode()
    headers = {"X-Api-Key": ticket.credential.secret, "anthropic-Beta": "a,b", "Host": "other.test"}
    assert post(ticket, "/v1/messages?beta=true", headers=headers, body=body).read() == b"ok"
    ((_, path, seen, received),) = api.seen
    assert (path, received) == ("/team/v1/messages?beta=true", body)
    assert seen.items() == [
        ("Host", api.url.removeprefix("http://")),
        ("Accept-Encoding", "identity"),
        ("X-Api-Key", DUMMY_KEY),
        ("anthropic-Beta", "a,b"),
        ("Content-Length", str(len(body))),
    ]
    assert ticket.credential.env == {"ANTHROPIC_API_KEY": ticket.credential.secret}


def test_a_large_chunked_request_arrives_whole(serve, admit):
    api = serve()
    ticket = admit(api.url)
    assert post(ticket, "/v1/messages/count_tokens", body=iter([b"x" * 10**6] * 9)).status == 200
    assert api.seen[0][3] == b"x" * 9_000_000


def test_nothing_but_the_messages_routes_passes(serve, admit):
    api, elsewhere = serve(), serve()
    ticket = admit(api.url)
    paths = ["/v1/files", "/v1/messages/batches", "/v1/messages/../files", "//v1/messages"]
    for path in [*paths, f"{elsewhere.url}/v1/messages"]:
        assert post(ticket, path).status == 404
    assert post(ticket, method="GET").status == 404
    assert api.seen == elsewhere.seen == []


def test_a_placeholder_is_good_for_its_own_trial_alone(serve, admit):
    api = serve()
    ticket, other = admit(api.url), admit()
    for headers in ({}, bearer(other), bearer(ticket) | {"x-api-key": "another-key"}):
        assert post(ticket, headers=headers).status == 401
    assert api.seen == []


def test_what_is_not_http_ends_only_its_own_connection(serve, admit):
    ticket = admit(serve().url)
    with ticket.connect() as sock:
        sock.sendall(b"\x16\x03\x01 nonsense\r\n\r\n")
        assert sock.recv(100) == b""
    assert post(ticket).status == 200


def test_events_pass_as_they_come_and_a_cut_stream_is_cut(serve, admit):
    first_was_read = threading.Event()

    def answer(handler):
        handler.start_events()
        first_was_read.wait(30)
        handler.close_connection = True

    response = post(admit(serve(answer).url))
    assert response.read(5) == b"first"
    first_was_read.set()
    with pytest.raises(http.client.IncompleteRead):
        response.read()


def test_connections_are_kept_and_a_request_costs_little(serve, admit):
    api = serve()
    ticket = admit(api.url)
    client, started = over(ticket.connect()), time.process_time()
    for _ in range(40):
        assert post(ticket, client=client, body=b"x" * 50_000).read() == b"ok"
    assert (time.process_time() - started) / 40 < 0.02
    assert api.connections == 1


def test_a_kept_connection_that_the_api_closed_is_replaced(serve, admit):
    def answer(handler):
        handler.reply()
        handler.close_connection = True

    api = serve(answer)
    ticket = admit(api.url)
    client = over(ticket.connect())
    assert [post(ticket, client=client).read() for _ in range(3)] == [b"ok"] * 3
    assert len(api.seen) == 3


def test_parallel_trials_each_get_their_own_answers(serve, admit):
    admit(serve(lambda handler: handler.reply(body=handler.path.encode())).url)
    with open_gateway() as gateway, ThreadPoolExecutor(4) as pool:

        def trial(path):
            with gateway.admit() as ticket:
                return post(ticket, path).read().decode()

        paths = [f"/v1/messages?{number}" for number in range(60)]
        assert list(pool.map(trial, paths)) == paths


def test_the_end_of_a_trial_hangs_up_on_both_sides(serve, admit):
    asked, hung_up = threading.Event(), threading.Event()

    def answer(handler):
        asked.set()
        handler.rfile.read(1)
        hung_up.set()

    admit(serve(answer).url)
    with open_gateway() as gateway:
        with gateway.admit() as ticket:
            client = over(ticket.connect())
            client.request("POST", "/v1/messages", b"{}", bearer(ticket))
            assert asked.wait(20)
        assert hung_up.wait(20)
        assert client.sock.recv(1) == b""
        with pytest.raises(ConnectionError):
            post(ticket)


def test_a_redirect_is_reported_and_not_followed(serve, admit):
    elsewhere = serve()
    response = post(admit(serve(lambda h: h.reply(307, location=elsewhere.url)).url))
    assert (response.status, elsewhere.seen) == (502, [])
    assert b"ANTHROPIC_BASE_URL" in response.read()


@pytest.mark.parametrize(("status", "as_date"), [(429, False), (529, True)])
def test_the_wait_that_the_api_asks_for_is_kept(serve, admit, status, as_date):
    wait = formatdate(time.time() + 300, usegmt=True) if as_date else "300"
    ticket = admit(serve(lambda h: h.reply(status, retry_after=wait)).url)
    assert ticket.retry_after_s is None
    response = post(ticket)
    assert (response.status, response.headers["retry-after"]) == (status, wait)
    assert 240 < ticket.retry_after_s <= 300


def test_an_error_that_quotes_the_key_does_not_carry_it_in(serve, admit):
    api = serve(lambda h: h.reply(401, f"bad key {h.headers['x-api-key']}".encode()))
    assert post(admit(api.url)).read() == b"bad key " + b"*" * len(DUMMY_KEY)
    assert len(api.seen) == 1


def test_a_login_renewed_in_mid_call_is_used_at_once(home, serve, admit, monkeypatch):
    def answer(handler):
        log_in(home, "renewed")
        handler.reply(200 if handler.headers["authorization"] == "Bearer renewed" else 401)

    monkeypatch.delenv("ANTHROPIC_API_KEY")
    log_in(home)
    ticket = admit(serve(answer).url)
    assert ACCESS_TOKEN.encode() not in ticket.credential.files[LOGIN_FILE]
    assert post(ticket, headers=bearer(ticket)).status == 200
    log_in(home, life_s=-1)
    assert b"Open `claude` once" in post(ticket, headers=bearer(ticket)).read()


def test_an_api_that_does_not_answer_is_a_passing_fault(serve, admit):
    response = post(admit(serve(lambda h: h.connection.shutdown(2)).url))
    assert (response.status, response.headers["x-should-retry"]) == (502, "true")
    assert b"could not reach 127.0.0.1" in response.read()


@pytest.mark.parametrize("variable", ["NODE_EXTRA_CA_CERTS", "SSL_CERT_FILE"])
def test_the_hosts_proxy_and_ca_are_honoured(serve, admit, tmp_path, monkeypatch, variable):
    certificate = self_signed(tmp_path, "api.test")
    api = serve(certificate=certificate)
    proxy = serve(lambda handler: handler.tunnel_to(api.server_port))
    monkeypatch.setenv("HTTPS_PROXY", proxy.url.replace("//", "//me:p%40ss@"))
    assert b"NODE_EXTRA_CA_CERTS" in post(admit("https://api.test")).read()

    monkeypatch.setenv(variable, str(certificate))
    assert b"does not trust" in post(admit("https://other.test")).read()
    assert api.seen == []
    assert post(admit("https://api.test")).read() == b"ok"
    method, target, headers, _ = proxy.seen[-1]
    assert (method, target) == ("CONNECT", "api.test:443")
    assert headers["proxy-authorization"] == "Basic bWU6cEBzcw=="
    assert "proxy-authorization" not in api.seen[0][2]


def test_a_plain_api_goes_through_the_proxy_unless_on_loopback(serve, admit, monkeypatch):
    proxy, api = serve(), serve()
    monkeypatch.setenv("http_proxy", proxy.url)
    assert post(admit("http://api.test:81")).status == post(admit(api.url)).status == 200
    assert [path for _, path, _, _ in proxy.seen] == ["http://api.test:81/v1/messages"]


@pytest.mark.parametrize(
    ("name", "value"),
    [("HTTPS_PROXY", "socks5://127.0.0.1:9"), ("NODE_EXTRA_CA_CERTS", "gone.pem")],
)
def test_a_setting_that_cannot_work_is_refused_up_front(admit, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(UsageError, match=name):
        admit("https://api.test")


def test_cloud_credentials_are_refused_up_front(monkeypatch):
    monkeypatch.setenv("CLAUDE_CODE_USE_BEDROCK", "1")
    monkeypatch.setenv("AWS_BEARER_TOKEN_BEDROCK", "dummy")
    with pytest.raises(UsageError, match="--network full"):
        open_gateway(cloud=True)
