"""Writes the values of a site file as TOML, in the layout of the examples: one line for each part."""

import json
import re
from typing import Any

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_EXACT_KEYS = ("x", "y")


def site_text(values: dict[str, Any], comments: list[str]) -> str:
    lines = ["# " + "".join(c if c.isprintable() else " " for c in comment) for comment in comments]
    for key, value in values.items():
        if isinstance(value, list):
            lines += [f"{key} = [", *(f"  {_value(row)}," for row in value), "]"] if value else []
        elif not isinstance(value, dict):
            lines.append(f"{key} = {_value(value)}")
    for name, conductor in values["conductors"].items():
        lines += ["", f"[conductors.{name if _BARE_KEY.fullmatch(name) else _value(name)}]"]
        lines += [f"{key} = {_value(value)}" for key, value in conductor.items()]
    return "\n".join(lines) + "\n"


def _value(value: object, digits: int = 8) -> str:
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(f"{k} = {_value(v, 15 if k in _EXACT_KEYS else digits)}" for k, v in value.items()) + " }"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, float):
        return f"{value + 0.0:.{digits}g}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
