"""The page's process. Its arguments are the descriptors of the listening socket, and of its channel to the service."""

import asyncio
import asyncio.sslproto
import logging
import socket
import sys

from faultpin._errors import FaultpinError
from faultpin._service.heap import share_one_heap
from faultpin._service.web_access import Access
from faultpin._web.feed import Feed
from faultpin._web.routes import Routes
from faultpin._web.server import Server


async def _serve(listener: socket.socket, channel: socket.socket) -> None:
    feed = Feed(channel)
    await Server(Access.of(feed.box.settings), Routes(feed).answer).serve(listener)


if __name__ == "__main__":
    share_one_heap()
    # asyncio would give each TLS connection a buffer of 256 KiB, and no request is longer than one record of TLS.
    asyncio.sslproto.SSLProtocol.max_size = 2**14
    logging.basicConfig(format="faultpin: page: %(message)s")
    try:
        asyncio.run(_serve(*(socket.socket(fileno=int(word)) for word in sys.argv[1:])))
    except (FaultpinError, EOFError) as error:
        sys.exit(f"faultpin: page: {error}")
