"""Errors that a user can act on. The command line prints them without a traceback and exits 2."""

import importlib
from collections.abc import Sequence
from types import ModuleType

_MOST_SHOWN = 100


class FaultpinError(Exception):
    """Base of every error that faultpin raises on purpose."""


class InputError(FaultpinError):
    """A file cannot be used. Lists every problem that was found in it."""

    def __init__(self, source: object, problems: str | Sequence[str]) -> None:
        self.source = str(source)
        self.problems = (problems,) if isinstance(problems, str) else tuple(problems)
        super().__init__(self.source, self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return f"{self.source}: {self.problems[0]}"
        count = len(self.problems) if len(self.problems) <= _MOST_SHOWN else f"more than {_MOST_SHOWN}"
        return f"{self.source}: {count} problems" + "".join(f"\n  - {p}" for p in self.problems[:_MOST_SHOWN])


class SiteError(InputError):
    """A site file does not describe a network."""


class RecordError(InputError):
    """A record, snapshot or measurement file cannot be read."""


class NetworkError(FaultpinError):
    """The network cannot be solved as it is described."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Imports an optional dependency, or says which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise FaultpinError(
            f"this needs {module}, which the '{extra}' extra brings: in faultpin's folder, run pip install '.[{extra}]'"
        ) from error
