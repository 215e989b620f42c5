"""Where the broker is, and how the box proves itself to it."""

import ssl
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from faultpin._credentials import load_certificate, read_password
from faultpin._errors import FaultpinError, InputError
from faultpin._settings import MqttSettings, client_id_problem


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: ssl.SSLContext | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    client_id: str | None = None

    @classmethod
    def of(cls, settings: MqttSettings) -> "Broker":
        """Reads the files that the settings name, so that a bad one is refused at the start."""
        host, port = _host_and_port(settings.broker or "")
        tls = _tls_context(settings) if settings.tls else None
        if settings.client_id is not None and (problem := client_id_problem(settings.client_id)):
            raise FaultpinError(f"the client id {problem}")
        port = port or (8883 if tls else 1883)
        password = read_password(settings.password_file) if settings.password_file else None
        return cls(host, port, tls, settings.username, password, settings.client_id)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _host_and_port(address: str) -> tuple[str, int | None]:
    # The address is not repeated in these messages: someone may have typed a password into it.
    if "@" in address:
        raise FaultpinError("the broker's address must hold no user or password: those go in the settings file")
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.netloc == address and parts.port != 0 and parts.hostname.encode("idna"):
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise FaultpinError("the broker's address must be HOST or HOST:PORT, such as 127.0.0.1:1883")


def _tls_context(settings: MqttSettings) -> ssl.SSLContext:
    """Always checks the broker's certificate and name, with TLS 1.2 or later."""
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(settings.ca_file, f"cannot be read as PEM certificates: {error.strerror}") from error
    # Python 3.13 turned both of these on. The strict check refuses an authority that lacks the keyUsage extension,
    # as one made by mosquitto's manual does. A partial chain lets `ca_file` be an intermediate authority.
    context.verify_flags = context.verify_flags & ~ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    if settings.cert_file:
        load_certificate(context, settings.cert_file, settings.key_file)
    return context
