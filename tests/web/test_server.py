"""Who is served, and within what limits: the server alone, on loopback, with a stand-in for the pages."""

import asyncio
import socket
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._errors import FaultpinError
from faultpin._service.web_access import Access
from faultpin._settings import WebSettings
from faultpin._web import pace, server
from faultpin._web.server import LARGEST_REQUEST_BYTES, MOST_CONNECTIONS, Response, Server
from support.mqtt import wait_for
from support.web import ask, connected, own_certificate, read_to_end

GET = b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"
LARGE_BYTES = 3 * 2**20
PASSWORD = "Süd: 7 towers"


@contextmanager
def serving(**settings):
    """Gives the address, and the targets that reached the pages."""
    access, targets = Access.of(WebSettings("127.0.0.1:0", **settings)), []

    async def answer(target):
        targets.append(target)
        if target == "/broken":
            raise KeyError("a secret of the code")
        return Response(b"x" * (LARGE_BYTES if target == "/large" else 5), "text/plain")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        # Or the kernel would take a large answer whole, and no reader would be slow.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**14)
        loop, stop = asyncio.new_event_loop(), asyncio.Event()

        async def serve():
            task = asyncio.create_task(Server(access, answer).serve(listener))
            await stop.wait()
            task.cancel()

        thread = threading.Thread(
            target=lambda: (run := asyncio.Runner(loop_factory=lambda: loop)).run(serve()) or run.close()
        )
        thread.start()
        try:
            yield access.url(listener.getsockname()[1]), targets
        finally:
            loop.call_soon_threadsafe(stop.set)
            thread.join()


@pytest.fixture(scope="module")
def plain():
    with serving(hosts=("Feeder-7.Example.org", "fd00::7")) as served:
        yield served


@pytest.fixture
def password_file(tmp_path):
    (tmp_path / "password").write_text(f"{PASSWORD}\n", "utf-16", newline="\r\n")
    return tmp_path / "password"


def is_closed(connection):
    connection.setblocking(False)
    try:
        while connection.recv(2**20):
            pass
    except BlockingIOError:
        return False
    except ConnectionError:
        pass
    return True


@pytest.mark.parametrize(
    "address",
    ["0.0.0.0:8080", "[::]:8080", "192.0.2.7:8080", "box.example.org:8080", "0:8080", "127.0.0.1.example.org:80"],
)
def test_any_address_but_loopback_needs_a_password(address, password_file):
    with pytest.raises(FaultpinError, match="needs a password"):
        Access.of(WebSettings(address))
    assert Access.of(WebSettings(address, password_file)).is_exposed


@pytest.mark.parametrize("address", ["127.0.0.1:8080", "LOCALHOST:8080", "[::1]:8080", " 127.0.0.2:0"])
def test_loopback_needs_none(address):
    assert not Access.of(WebSettings(address)).is_exposed


@pytest.mark.parametrize(
    "address",
    ["", "8080", ":8080", "localhost", "http://localhost:80", "localhost:99999", "me:secret@localhost:80", "::1:80"],
)
def test_an_address_is_a_host_and_a_port(address):
    with pytest.raises(FaultpinError, match="must be HOST:PORT") as refusal:
        Access.of(WebSettings(address))
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("hosts", "status"),
    [
        (
            "localhost:9 127.0.0.1 [::1]:80 feeder-7.example.org FEEDER-7.example.org.:443 [FD00:0::7]"
            f" {socket.gethostname()}",
            200,
        ),
        (
            "evil.example.org localhost.example.org 127.0.0.1.example.org evil.example.org@localhost"
            " 192.0.2.7 [ :80 localhost/x",
            403,
        ),
    ],
)
def test_only_the_boxs_own_names_are_answered(plain, hosts, status):
    assert {host: ask(plain[0], Host=host).status for host in hosts.split()} == dict.fromkeys(hosts.split(), status)


def test_the_address_that_a_request_came_in_on_is_the_boxs_own(password_file):
    access = Access.of(WebSettings("[::]:8080", password_file))
    assert access.is_own("192.0.2.7:8080", "::ffff:192.0.2.7") and not access.is_own("192.0.2.8", "::ffff:192.0.2.7")


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PATCH", "OPTIONS", "TRACE"])
def test_it_is_read_only(plain, method):
    response = ask(plain[0], f"/{method}", method, body=b"x" * 50_000)
    assert (response.status, response.headers["Allow"]) == (405, "GET, HEAD")
    assert f"/{method}" not in plain[1]


def test_every_answer_forbids_scripts_frames_and_caches_and_a_failure_shows_no_code(plain):
    for response in (ask(plain[0]), ask(plain[0], Host="other"), failed := ask(plain[0], "/broken")):
        assert response.headers["Content-Security-Policy"] == "default-src 'none'; frame-ancestors 'none'"
        assert (response.headers["X-Content-Type-Options"], response.headers["Cache-Control"]) == (
            "nosniff",
            "no-store",
        )
    assert failed.status == 500 and b"secret" not in failed.body


def test_one_connection_carries_several_requests_and_head_has_no_body(plain):
    with connected(plain[0]) as connection:
        connection.sendall(
            GET + GET.replace(b"GET", b"HEAD") + GET.replace(b"\r\n\r\n", b"\r\nConnection: close\r\n\r\n")
        )
        answers = read_to_end(connection).split(b"HTTP/1.1 200 OK")[1:]
    assert [answer.partition(b"\r\n\r\n")[2] for answer in answers] == [b"xxxxx", b"", b"xxxxx"]


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (GET.replace(b"/ ", b"/" + b"a" * LARGEST_REQUEST_BYTES + b" "), 431),
        (GET[:-2] + b"Cookie: a\r\n" * 20_000 + b"\r\n", 431),
        (GET[:-2] + b"Content-Length: 99999999999\r\n\r\n", 413),
        (GET[:-2] + b"Transfer-Encoding: chunked\r\n\r\n", 413),
        (GET[:-2] + b"Host: localhost\r\n\r\n", 400),
        (b"GET / HTTP/1.0\r\n\r\n", 403),
        (b"\x16\x03\x01 a handshake", 400),
    ],
    ids=lambda value: value if isinstance(value, int) else "",
)
def test_a_request_that_is_too_large_or_malformed_is_refused_and_closed(plain, sent, status):
    before = len(plain[1])
    with connected(plain[0]) as connection:
        connection.sendall(sent)
        assert read_to_end(connection).startswith(b"HTTP/1.1 %d " % status)
    assert len(plain[1]) == before


@given(st.integers(0, len(GET)), st.integers(0, 4), st.binary(max_size=12))
def test_a_damaged_request_is_answered_or_dropped(plain, at, lost, stray):
    with connected(plain[0]) as connection:
        connection.sendall(GET[:at] + stray + GET[at + lost :])
        connection.shutdown(socket.SHUT_WR)
        assert read_to_end(connection)[:10] in (b"HTTP/1.1 2", b"HTTP/1.1 4", b"")


def test_a_request_that_trickles_in_is_cut_off(monkeypatch):
    monkeypatch.setattr(server, "REQUEST_WITHIN_S", 0.3)
    with serving() as (url, targets), connected(url) as connection:
        with suppress(ConnectionError):
            for byte in GET:
                connection.sendall(bytes([byte]))
                time.sleep(0.1)
        assert (read_to_end(connection), targets) == (b"", [])


def test_silent_connections_are_limited_and_shut_nobody_out(monkeypatch):
    monkeypatch.setattr(server, "REQUEST_WITHIN_S", 600)
    with serving() as (url, _), ExitStack() as stack:
        other = stack.enter_context(socket.socket())
        other.bind(("127.0.0.2", 0))
        other.connect(("127.0.0.1", int(url.split(":")[2][:-1])))
        silent = [stack.enter_context(connected(url)) for _ in range(2 * MOST_CONNECTIONS)]
        assert ask(url).status == 200
        assert sum(not is_closed(one) for one in silent) == MOST_CONNECTIONS - 2
        assert not is_closed(other)  # the oldest, but the only one from its address


def test_more_clients_than_connections_are_all_served_in_turn(plain):
    with ThreadPoolExecutor(2 * MOST_CONNECTIONS) as pool:
        assert set(pool.map(lambda _: ask(plain[0]).status, range(200))) == {200}


def test_answers_that_nobody_reads_do_not_pile_up():
    with serving() as (url, targets), ExitStack() as stack:
        slow = [stack.enter_context(connected(url)) for _ in range(4)]
        for number, connection in enumerate(slow, 1):
            connection.sendall(b"GET /large HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
            wait_for(lambda number=number: len(targets) == number)
        assert ask(url).status == 200
        assert [len(read_to_end(one)) > LARGE_BYTES for one in slow] == [False, False, False, True]


def test_a_password_is_asked_for_on_every_page(password_file):
    with serving(password_file=password_file) as (url, targets):
        refused = ask(url, "/api/status")
        assert refused.status == 401 and refused.headers["WWW-Authenticate"].startswith("Basic ")
        assert (ask(url, password=PASSWORD[:-1]).status, targets) == (401, [])
        assert ask(url, password="Su\u0308d: 7 towers ").status == 200
    access = Access.of(WebSettings("127.0.0.1:0", password_file))
    assert not any(map(access.admits, ["", "Basic", "Basic !", "Basic é", "Basic Og==", "Basic /w==", "Bearer x"]))


def test_guesses_at_once_are_judged_a_second_apart(password_file, monkeypatch):
    judged_s, admits = [], Access.admits
    monkeypatch.setattr(Access, "admits", lambda *words: judged_s.append(time.monotonic()) or admits(*words))
    with serving(password_file=password_file) as (url, _), ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda guess: ask(url, password=guess).status, "abc")) == [401] * 3
    assert judged_s[1] - judged_s[0] >= 1 and judged_s[2] - judged_s[1] >= 1


def test_tls(tmp_path, password_file, monkeypatch):
    monkeypatch.setattr(server, "REQUEST_WITHIN_S", 1.0)
    cert_file, key_file = own_certificate(tmp_path)
    trusting = ssl.create_default_context(cafile=cert_file)
    with serving(password_file=password_file, cert_file=cert_file, key_file=key_file) as (url, targets):
        with connected(url) as plain_text, connected(url) as no_handshake:
            plain_text.sendall(GET)
            assert b"HTTP" not in read_to_end(plain_text) + read_to_end(no_handshake)
        assert url.startswith("https://") and not targets
        assert len(ask(url, "/large", password=PASSWORD, tls=trusting, Connection="close").body) == LARGE_BYTES


def test_a_busy_thread_is_kept_to_its_share_and_an_idle_one_never_waits(monkeypatch):
    class Clock:
        now_s = worked_s = 0.0
        monotonic, thread_time = (lambda self: self.now_s), (lambda self: self.worked_s)

        def sleep(self, seconds):
            self.now_s += seconds

    monkeypatch.setattr(pace, "time", clock := Clock())
    paced = pace.Pace()
    for step in range(2000):
        paced.rest()
        assert step > 15 or clock.now_s == clock.worked_s
        clock.now_s, clock.worked_s = clock.now_s + 0.05, clock.worked_s + 0.05
    assert clock.worked_s / clock.now_s == pytest.approx(0.2, abs=0.01)
