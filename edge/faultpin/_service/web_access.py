"""Where the box's page listens, and who may see it."""

import base64
import hmac
import ipaddress
import socket
import ssl
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from faultpin._credentials import load_certificate, read_password
from faultpin._errors import FaultpinError, InputError
from faultpin._settings import WebSettings

_LOCAL_NAME = "localhost"
_LONGEST_PASSWORD_BYTES = 1024
"""It must fit in a request."""


@dataclass(frozen=True)
class Access:
    host: str
    port: int
    names: frozenset[str]
    """What a request's Host header may be, besides loopback and the address that it came in on."""
    tls: ssl.SSLContext | None = None
    password: bytes | None = field(default=None, repr=False)

    @classmethod
    def of(cls, settings: WebSettings) -> "Access":
        """Reads the files that the settings name, so that a bad one is refused at the start."""
        host, port = _host_and_port(settings.address or "")
        if host is None or port is None:
            raise FaultpinError("the page's address must be HOST:PORT, such as 127.0.0.1:8080 or [::1]:8080")
        if not (settings.password_file or _is_loopback(host)):
            raise FaultpinError(
                f"the page on {host} could be read by others, so it needs a password: name a file that holds one "
                "with --web-password-file, or as password_file under [web]. Only loopback needs none"
            )
        names = {
            name: _host_and_port(f"[{name}]" if name.count(":") > 1 and name[0] != "[" else name)[0]
            for name in settings.hosts
        }
        if bad := [stated for stated, name in names.items() if name is None or "*" in name]:
            raise FaultpinError(
                f"hosts under [web] must be names or addresses, such as box.example.org, not {bad[0]!r}"
            )
        own_name, tls, password = socket.gethostname().lower(), None, None
        if settings.cert_file:
            tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            tls.options |= ssl.OP_NO_RENEGOTIATION
            load_certificate(tls, settings.cert_file, settings.key_file)
        if settings.password_file:
            password = _as_compared(read_password(settings.password_file))
            if not password or len(password) > _LONGEST_PASSWORD_BYTES:
                raise InputError(
                    settings.password_file, f"must hold a password of 1 to {_LONGEST_PASSWORD_BYTES} bytes"
                )
        known = {host, own_name, f"{own_name}.local", *filter(None, names.values())}
        return cls(host, port, frozenset(known), tls, password)

    @property
    def is_exposed(self) -> bool:
        """Whether the password crosses a network in the clear."""
        return not (self.tls or _is_loopback(self.host))

    def url(self, port: int) -> str:
        return f"http{'s' * bool(self.tls)}://{f'[{self.host}]' if ':' in self.host else self.host}:{port}/"

    def is_own(self, host_header: str, local_address: str) -> bool:
        """Another site's script can reach the box through a name of its own that it points here, and only so."""
        name, _ = _host_and_port(host_header)
        return name is not None and (name in self.names or _is_loopback(name) or name == _plain(local_address))

    def admits(self, authorization: str) -> bool:
        """By HTTP's basic scheme, with any user name."""
        scheme, _, encoded = authorization.partition(" ")
        with suppress(ValueError):
            offered = base64.b64decode(encoded.strip(), validate=True).decode().partition(":")[2]
            return scheme.lower() == "basic" and hmac.compare_digest(_as_compared(offered), self.password or b"")
        return False


def _host_and_port(address: str) -> tuple[str | None, int | None]:
    with suppress(ValueError):
        parts = urlsplit(f"//{address.strip()}")
        if parts.hostname and parts.netloc == address.strip() and not set(parts.netloc) & set("@ "):
            return _plain(parts.hostname.encode("idna").decode()), parts.port
    return None, None


def _plain(host: str) -> str:
    """One spelling for each address."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.removesuffix(".")
    return str(getattr(address, "ipv4_mapped", None) or address)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == _LOCAL_NAME


def _as_compared(password: str) -> bytes:
    """An editor and a phone's keyboard may differ in how they write an accent, and either may add a space."""
    return unicodedata.normalize("NFC", password.strip()).encode()
