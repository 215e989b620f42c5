"""What the box's page answers at each address."""

import asyncio
import io
import json
import time
import zipfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from http import HTTPStatus
from itertools import islice
from typing import TypeVar
from urllib.parse import parse_qsl, quote, unquote

from faultpin._drawing.markup import Markup, tag
from faultpin._drawing.page import page, policy
from faultpin._errors import FaultpinError
from faultpin._report.event_page import event_page
from faultpin._report.header_section import file_stem
from faultpin._report.subjects import subject_of
from faultpin._store.layout import WAVEFORM_SUFFIXES, StoreError
from faultpin._store.query import StoredEvent, stored_events
from faultpin._web.event_parts import chosen_events, event_parts
from faultpin._web.feed import Feed
from faultpin._web.live_page import ALLOWED, live_page, static_file
from faultpin._web.live_parts import LiveParts
from faultpin._web.pace import Pace
from faultpin._web.server import Response

_LARGEST_LIST_BYTES = 2 * 2**20
_LIST_KEPT_S = 10
"""Unless the status shows that the store has changed. `faultpin confirm` changes it without the service knowing."""
_LIST_AWAITED_S = 2.0
_STILL_READING = {"latest": Markup(), "events": tag("p", "The store is being read."), "recurring": Markup()}
_BACK = tag("nav", tag("a", "← The box and its events", href="../"))

Result = TypeVar("Result")


class Routes:
    """The store is read on a second thread, so that a long search does not stop the live page."""

    def __init__(self, feed: Feed) -> None:
        self._feed, self._box = feed, feed.box
        self._live = LiveParts(feed.box)
        self._reader, self._pace = ThreadPoolExecutor(1, "store"), Pace()
        self._event_parts = lru_cache(4)(lambda query, *_: event_parts(self._box, _stated(query)))

    async def answer(self, target: str) -> Response:
        path, _, query = target.partition("?")
        try:
            return await self._answer([unquote(word) for word in path.split("/")], query)
        except TimeoutError:
            return Response.refusal(HTTPStatus.SERVICE_UNAVAILABLE, "The service does not answer.")
        except StoreError as error:
            return Response.refusal(HTTPStatus.SERVICE_UNAVAILABLE, str(error))
        except FaultpinError as error:
            return Response.refusal(HTTPStatus.BAD_REQUEST, str(error))

    async def _answer(self, path: list[str], query: str) -> Response:
        match path:
            case ["", ""]:
                listed = _STILL_READING
                with suppress(TimeoutError):
                    listed = await asyncio.wait_for(self._listed(query), _LIST_AWAITED_S)
                live = self._live.of(await self._feed.reading())
                return _html(live_page(self._box, live["parts"] | listed, _stated(query)), ALLOWED)
            case ["", "api", "status"]:
                return _json((await self._feed.reading()).status)
            case ["", "api", "events"]:
                return await self._from_store(lambda: self._events(query))
            case ["", "events", event_id]:
                return await self._from_store(lambda: self._report(event_id.lower()))
            case ["", "events", event_id, "comtrade.zip"]:
                return await self._from_store(lambda: self._comtrade(event_id.lower()))
            case ["", "parts", "live"]:
                return _json(self._live.of(await self._feed.reading()))
            case ["", "parts", "events"]:
                return _json({"parts": await self._listed(query)})
            case ["", "static", name] if found := static_file(name):
                return Response(*found, headers={"Cache-Control": "private, max-age=604800"})
        return Response.refusal(HTTPStatus.NOT_FOUND, "There is no such page.")

    async def _listed(self, query: str) -> dict[str, Markup]:
        key = self._live.of(await self._feed.reading())["store_key"]
        return await self._from_store(lambda: self._event_parts(query, key, time.monotonic() // _LIST_KEPT_S))

    async def _from_store(self, work: Callable[[], Result]) -> Result:
        def paced() -> Result:
            self._pace.rest()
            return work()

        return await asyncio.get_running_loop().run_in_executor(self._reader, paced)

    def _events(self, query: str) -> Response:
        texts, size = list[bytes](), 0
        for stored in chosen_events(self._box.state_dir, _stated(query)):
            texts.append(json.dumps(stored.to_json()).encode())
            if (size := size + len(texts[-1])) > _LARGEST_LIST_BYTES:
                break
        return Response(b"[" + b", ".join(texts) + b"]", "application/json")

    def _report(self, event_id: str) -> Response:
        if not (stored := self._stored(event_id)):
            words = "The box holds no event with this id. The oldest are deleted when the store is full."
            return _html(page("No such event", _BACK, tag("h1", "No such event"), tag("p", words)), found=False)
        subject, site = subject_of(stored, self._box.state_dir), self._box.site
        link = tag("a", "COMTRADE record", href=f"./{quote(stored.event['id'], '')}/comtrade.zip")
        below = tag("p", link, class_="buttons") if subject.waveforms else tag("p", subject.warning, class_="note")
        event = subject.event | {"display_unit": site.display_unit}
        its_site = site if event["site"] == site.name else None
        return _html(event_page(event, its_site, subject.waveforms, subject.others, above=_BACK, downloads=below))

    def _comtrade(self, event_id: str) -> Response:
        gone = Response.refusal(HTTPStatus.NOT_FOUND, "The box holds no waveform of such an event.")
        if not ((stored := self._stored(event_id)) and stored.waveform):
            return gone
        content, stem = io.BytesIO(), file_stem(stored.event)
        try:
            with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
                for suffix in WAVEFORM_SUFFIXES:
                    archive.write(stored.waveform.with_suffix(suffix), stem + suffix)
        except FileNotFoundError:
            return gone  # the service has just made room
        headers = {"Content-Disposition": f'attachment; filename="{stem}.zip"'}
        return Response(content.getvalue(), "application/zip", headers=headers)

    def _stored(self, event_id: str) -> StoredEvent | None:
        """By its id, or by a start of it that no other has."""
        found = list(islice(stored_events(self._box.state_dir, id_prefix=event_id), 2)) if event_id else []
        return next((one for one in found if len(found) == 1 or one.event["id"] == event_id), None)


def _stated(query: str) -> dict[str, str]:
    return dict(parse_qsl(query))


def _html(document: str, allows: str = "", *, found: bool = True) -> Response:
    headers = {"Content-Security-Policy": f"{policy(allows)}; frame-ancestors 'none'"}
    status = HTTPStatus.OK if found else HTTPStatus.NOT_FOUND
    return Response(document.encode(), "text/html; charset=utf-8", status, headers)


def _json(content: object) -> Response:
    return Response(json.dumps(content).encode(), "application/json")
