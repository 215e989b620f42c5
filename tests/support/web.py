"""A box with its page on loopback, and ways to ask it."""

import base64
import http.client
import json
import socket
import subprocess
from urllib.parse import urlsplit

from support.common import need_tool

PATIENCE_S = 60


def ask(url, path="/", method="GET", password=None, tls=None, body=None, **headers):
    """The response, with its content as `body`."""
    netloc = urlsplit(url).netloc
    connection = http.client.HTTPSConnection(netloc, context=tls) if tls else http.client.HTTPConnection(netloc)
    connection.timeout = PATIENCE_S
    if password is not None:
        headers["Authorization"] = f"Basic {base64.b64encode(f'crew:{password}'.encode()).decode()}"
    try:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        response.body = response.read()
        return response
    finally:
        connection.close()


def ask_json(url, path):
    response = ask(url, path)
    assert (response.status, response.headers["Content-Type"]) == (200, "application/json"), response.body
    return json.loads(response.body)


def connected(url):
    return socket.create_connection((urlsplit(url).hostname, urlsplit(url).port), PATIENCE_S)


def read_to_end(connection):
    """All that comes before the other side closes."""
    received = b""
    try:
        while piece := connection.recv(2**16):
            received += piece
    except ConnectionError:
        pass
    return received


def own_certificate(folder):
    """Made as the manual says."""
    words = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 825 -subj /CN=box"
    words += " -addext subjectAltName=IP:127.0.0.1 -keyout page.key -out page.pem"
    subprocess.run([need_tool("openssl"), *words.split()], cwd=folder, check=True, capture_output=True)
    return folder / "page.pem", folder / "page.key"
