"""What an import could not carry over, summed up: a feeder has a thousand parts with the same reason."""

from collections.abc import Sequence

_NAMED = 3


def some_of(names: Sequence[str]) -> str:
    if len(names) <= _NAMED + 1:
        return ", ".join(names)
    return f"{', '.join(names[:_NAMED])} and {len(names) - _NAMED:,} more"


class LeftOut:
    def __init__(self) -> None:
        self._labels: dict[str, list[str]] = {}

    def add(self, label: str, reason: str) -> None:
        self._labels.setdefault(reason, []).append(label)

    def notes(self) -> list[str]:
        return [f"{some_of(labels)}: {reason}" for reason, labels in self._labels.items()]
