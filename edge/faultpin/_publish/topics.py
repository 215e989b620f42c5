"""The topics, which stay one level a name whatever the names hold."""

import hashlib
from urllib.parse import quote

_LONGEST_LEVEL = 200


def event_topic(site_name: str, meter_name: str) -> str:
    return f"faultpin/{topic_level(site_name)}/{topic_level(meter_name)}/event"


def status_topic(site_name: str, meter_name: str) -> str:
    return f"faultpin/{topic_level(site_name)}/{topic_level(meter_name)}/status"


def client_id(*names: str) -> str:
    """The same at every start, so that the broker ends a dead session at once, before the new one reports.

    It has 23 letters and digits, which is all that a broker must accept.
    """
    return "faultpin" + _digest(ascii(names))


def topic_level(name: str) -> str:
    """Percent-encodes what MQTT reserves or forbids. Different names give different levels."""
    level = "".join(
        c if c.isprintable() and c not in "+#/%" else quote(c, safe="", errors="surrogatepass") for c in name
    )
    return level if len(level) <= _LONGEST_LEVEL else f"{level[:_LONGEST_LEVEL]}~{_digest(level)}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:15]
