"""faultpin: a fault locator for power lines. The names in `__all__` are its whole Python API; see docs/python.md."""

import importlib
import os
from typing import TYPE_CHECKING, Any

# Set before anything can import onnxruntime: a substation box must never send telemetry.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

if TYPE_CHECKING:
    from faultpin._api import Event, FaultpinError, Record, Site, load_site, locate, read_record

__all__ = ["Event", "FaultpinError", "Record", "Site", "load_site", "locate", "read_record"]
__version__: str


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a command which needs none of it starts quickly.
    if name in __all__:
        return getattr(importlib.import_module("faultpin._api"), name)
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("faultpin")
    raise AttributeError(f"module 'faultpin' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})
