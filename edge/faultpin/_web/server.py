"""HTTP/1.1 for reading only, within fixed limits. h11 speaks the protocol, and this decides who is served."""

import asyncio
import logging
import socket
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus

import h11

from faultpin._service.allowance import Allowance
from faultpin._service.web_access import Access
from faultpin._web.pace import Pace

_log = logging.getLogger(__name__)

MOST_CONNECTIONS = 40
LARGEST_REQUEST_BYTES = 8192
REQUEST_WITHIN_S = 10.0
"""For the whole of it, however it trickles in. An idle connection and a TLS handshake get the same."""
_ANSWER_WITHIN_S = 60.0
_MOST_UNSENT_BYTES = 4 * 2**20
_PIECE_BYTES = 2**14
_GRACE_S = 0.25
"""A connection that has waited no longer is not put out for a newer one."""
_GUESS_EVERY_S = 1.0
_IDLE_EXIT_S = 600.0
_LINGER_S = 1.0
_ALWAYS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class Response:
    body: bytes
    content_type: str
    status: HTTPStatus = HTTPStatus.OK
    headers: dict[str, str] = field(default_factory=dict)

    @classmethod
    def refusal(cls, status: HTTPStatus, words: str, **headers: str) -> "Response":
        stated = {name.replace("_", "-"): value for name, value in headers.items()}
        return cls(f"{words}\n".encode(errors="replace"), "text/plain; charset=utf-8", status, stated)


@dataclass(eq=False)
class _Client:
    address: str
    local_address: str
    waited_for_since_s: float | None = field(default_factory=time.monotonic)
    """None while it is the one that waits, for its answer."""
    unsent_bytes: int = 0


class Server:
    def __init__(self, access: Access, answer: Callable[[str], Awaitable[Response]]) -> None:
        """`answer` is given the target of each request that is let in."""
        self._access, self._answer = access, answer
        self._clients: dict[_Client, asyncio.Task[None]] = {}
        self._next_guess_s: dict[str, float] = {}
        self._pace, self._log_allowance = Pace(), Allowance()

    async def serve(self, listener: socket.socket) -> None:
        """Returns once nobody has been connected for a while."""
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        while True:
            try:
                async with asyncio.timeout(_IDLE_EXIT_S):
                    connection, peer = await loop.sock_accept(listener)
            except TimeoutError:
                if not self._clients:
                    return
            except ConnectionError:
                pass
            else:
                self._pace.rest()
                await self._make_room()
                client = _Client(peer[0], connection.getsockname()[0])
                self._clients[client] = task = asyncio.create_task(self._attend(client, connection))
                task.add_done_callback(lambda _, client=client: self._clients.pop(client, None))  # type: ignore[misc]
                await asyncio.sleep(0)

    async def _make_room(self) -> None:
        """To refuse the newcomer would let a few silent connections shut everyone out."""
        while len(self._clients) >= MOST_CONNECTIONS:
            counts, now_s = Counter(client.address for client in self._clients), time.monotonic()
            most = max(counts.values())
            waits_s = {
                client: now_s - client.waited_for_since_s
                for client in self._clients
                if client.waited_for_since_s and counts[client.address] == most
            }
            if waits_s and max(waits_s.values()) > _GRACE_S:
                self._clients.pop(max(waits_s, key=waits_s.__getitem__)).cancel()
            else:
                await asyncio.sleep(_GRACE_S / 10)

    async def _attend(self, client: _Client, connection: socket.socket) -> None:
        loop, reader, tls = asyncio.get_running_loop(), asyncio.StreamReader(LARGEST_REQUEST_BYTES), self._access.tls
        protocol = asyncio.StreamReaderProtocol(reader)
        with suppress(OSError):  # which a timeout and a failure of TLS both are
            transport, _ = await loop.connect_accepted_socket(
                lambda: protocol, connection, ssl=tls, ssl_handshake_timeout=REQUEST_WITHIN_S if tls else None
            )
            transport.set_write_buffer_limits(_PIECE_BYTES)
            writer = asyncio.StreamWriter(transport, protocol, reader, loop)
            try:
                http = h11.Connection(h11.SERVER, LARGEST_REQUEST_BYTES)
                while await self._exchange(client, http, reader, writer):
                    http.start_next_cycle()
                # To close on unread bytes would reset the connection, and the last answer could be lost with it.
                async with asyncio.timeout(_LINGER_S):
                    if writer.can_write_eof():
                        writer.write_eof()
                        await _discard(reader)
                    writer.close()
                    await writer.wait_closed()
            finally:
                transport.abort()

    async def _exchange(
        self, client: _Client, http: h11.Connection, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> bool:
        """Says whether the connection goes on."""
        request, response = None, None
        try:
            async with asyncio.timeout(REQUEST_WITHIN_S):
                if (request := await _request(http, reader)) is None:
                    return False
        except h11.RemoteProtocolError as error:
            status = HTTPStatus(error.error_status_hint)
            response = Response.refusal(status, status.phrase)
        self._pace.rest()
        async with asyncio.timeout(_ANSWER_WITHIN_S):
            if request:
                response = await self._refusal(client, http, request) or await self._answered(client, request)
            assert response
            goes_on = http.their_state is h11.DONE and len(self._clients) < MOST_CONNECTIONS
            headers = _ALWAYS | response.headers | ({} if goes_on else {"Connection": "close"})
            headers |= {"Content-Type": response.content_type, "Content-Length": str(len(response.body))}
            status = response.status
            writer.write(http.send(h11.Response(status_code=status, reason=status.phrase, headers=[*headers.items()])))
            await self._send(client, http, writer, b"" if request and request.method == b"HEAD" else response.body)
        client.waited_for_since_s = time.monotonic()
        # Requests that came in one burst must not keep the others waiting.
        await asyncio.sleep(0)
        return bool(goes_on and http.our_state is h11.DONE)

    async def _refusal(self, client: _Client, http: h11.Connection, request: h11.Request) -> Response | None:
        headers = {name.decode(): value.decode("latin-1") for name, value in request.headers}
        has_body = "transfer-encoding" in headers or int(headers.get("content-length", 0)) > 0
        if not has_body:
            http.next_event()  # its end
        if not self._access.is_own(headers.get("host", ""), client.local_address):
            words = "The box does not answer to this name. Use its address, or add the name to hosts under [web]."
            return Response.refusal(HTTPStatus.FORBIDDEN, words)
        if self._access.password and not await self._is_admitted(client.address, headers.get("authorization")):
            challenge = 'Basic realm="faultpin", charset="UTF-8"'
            words = "Give the page's password. Any user name will do."
            return Response.refusal(HTTPStatus.UNAUTHORIZED, words, WWW_Authenticate=challenge)
        if request.method not in (b"GET", b"HEAD"):
            return Response.refusal(HTTPStatus.METHOD_NOT_ALLOWED, "The page is read-only.", Allow="GET, HEAD")
        return Response.refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "A request takes no body.") if has_body else None

    async def _is_admitted(self, address: str, authorization: str | None) -> bool:
        """After a wrong guess the next is not even looked at for a while, so that many at once gain nothing."""
        if authorization is None:
            return False
        while (wait_s := self._next_guess_s.get(address, 0.0) - time.monotonic()) > 0:
            await asyncio.sleep(wait_s)
        if self._access.admits(authorization):
            return True
        now_s = time.monotonic()
        self._next_guess_s = {other: due_s for other, due_s in self._next_guess_s.items() if due_s > now_s}
        self._next_guess_s[address] = now_s + _GUESS_EVERY_S
        if self._log_allowance.take():
            _log.warning("a wrong password came from %s", address)
        return False

    async def _answered(self, client: _Client, request: h11.Request) -> Response:
        client.waited_for_since_s = None
        try:
            return await self._answer(request.target.decode("latin-1"))
        except Exception:
            if self._log_allowance.take():
                _log.exception("%r could not be answered", request.target[:200])
            words = "This page failed, and the box's log says why. The alarms do not depend on it."
            return Response.refusal(HTTPStatus.INTERNAL_SERVER_ERROR, words)
        finally:
            client.waited_for_since_s = time.monotonic()

    async def _send(self, client: _Client, http: h11.Connection, writer: asyncio.StreamWriter, body: bytes) -> None:
        """An answer is held until it is read, so the slowest readers go once too much is held."""
        client.unsent_bytes = len(body)
        slow = [other for other in self._clients if other.unsent_bytes and other is not client]
        slow.sort(key=lambda other: -(other.waited_for_since_s or 0.0))
        while slow and sum(other.unsent_bytes for other in (client, *slow)) > _MOST_UNSENT_BYTES:
            self._clients.pop(slow.pop()).cancel()
        for start in range(0, len(body), _PIECE_BYTES):
            writer.write(http.send(h11.Data(body[start : start + _PIECE_BYTES])))
            await writer.drain()
        writer.write(http.send(h11.EndOfMessage()))
        await writer.drain()
        client.unsent_bytes = 0


async def _request(http: h11.Connection, reader: asyncio.StreamReader) -> h11.Request | None:
    """None if the client has gone. h11 limits only a head that is not yet whole, so no more is read than may be."""
    while (event := http.next_event()) is h11.NEED_DATA:
        http.receive_data(await reader.read(max(LARGEST_REQUEST_BYTES + 1 - len(http.trailing_data[0]), 1)))
    return event if isinstance(event, h11.Request) else None


async def _discard(reader: asyncio.StreamReader) -> None:
    for _ in range(_MOST_UNSENT_BYTES // _PIECE_BYTES):
        if not await reader.read(_PIECE_BYTES):
            return
