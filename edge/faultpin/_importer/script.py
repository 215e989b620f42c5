"""Runs an OpenDSS script for its circuit alone.

Engineers' scripts also export files, open editors and plots, and solve whole years. They name their parts as Windows
does, in any letter case and with backslashes. So the script is fed to OpenDSS a line at a time, with only the commands
that build the circuit, and an error can name its file and line.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from faultpin._errors import InputError, import_extra
from faultpin._importer.script_files import ScriptFiles, find

Engine = Any
"""An opendssdirect context."""

_DEEPEST_REDIRECT = 50
_MOST_SOLVES = 20
_MOST_SWEEPS = 1_000
_SWEEPING = frozenset({"calcvoltagebases", "allocateloads", "batchedit", "makebuslist", "reprocessbuses", "clear"})
"""Each of these works through the whole circuit."""
_LONGEST_ROW = 300
_BUILDING = frozenset(
    {"new", "edit", "more", "m", "~", "select", "batchedit", "enable", "disable", "open", "close", "remove", "clear"}
    | {"calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses", "setbusxy", "allocateloads", "var"}
)
_OPTIONS = frozenset(
    {"voltagebases", "defaultbasefrequency", "basefrequency", "frequency", "earthmodel", "loadmult", "genmult"}
    | {"controlmode", "maxcontroliter", "maxiterations", "tolerance", "algorithm", "allocationfactors", "cfactors"}
)
_VALUE = r"""(?:"[^"]*+"?|'[^']*+'?|\[[^\]]*+\]?|\([^)]*+\)?|\{[^}]*+\}?|[^\s,)\]}]++)"""
_SETTING = re.compile(rf"\b(\w++)\s*+=\s*+({_VALUE})")
_UNIT_OR_LIKE = re.compile(rf"\b(un(?:i|it|its)?|like)\s*+=\s*+({_VALUE})", re.I)
_DATA_FILE = re.compile(rf"\b((?:pq)?(?:csv|sng|dbl)?file)\s*=\s*({_VALUE})", re.I)
_COORDINATES_NAME = re.compile(r"(?:coord|bus.?xy).*\.(?:csv|dat|txt|dss)$", re.I)
_NUMBER = r"([-+]?[\d.]+(?:,\d+)??(?:e[-+]?\d+)?)"
_COORDINATES_ROW = re.compile(
    rf"\s*([^\s,;!/]+)[\s,;]+{_NUMBER}(?:\s*;\s*|\s*,\s*|\s+){_NUMBER}[\s,;]*(?:$|!|//)", re.I
)
_SIDE_EFFECT = re.compile(
    rf"\b(?:(?:debugtrace|usermodel|shaftmodel|dynadll)\s*=\s*{_VALUE}|action\s*=\s*(?:dbl|sng|save)\w*)", re.I
)


@dataclass(frozen=True)
class ScriptNotes:
    left_out: list[str]
    length_units: dict[str, str]
    """As each line last stated it. OpenDSS forgets the unit when an impedance follows it."""


@contextmanager
def solved_feeder(path: Path, coordinates: Path | None = None) -> Iterator[tuple[Engine, ScriptNotes]]:
    """The engine with the feeder's load flow solved, and what it does not know of the script.

    Where neither the caller nor the script names a file of coordinates, one that lies alone beside the script is used.
    """
    engine = import_extra("opendssdirect", "opendss").NewContext()
    for allow in (engine.Basic.AllowChangeDir, engine.Basic.AllowEditor, engine.Basic.AllowDOScmd):
        allow(False)
    with TemporaryDirectory() as scratch:
        engine.Basic.DataPath(scratch)
        script = _Script(engine, Path(scratch))
        script.run(path, ())
        if not engine.Basic.NumCircuits():
            raise InputError(path, "defines no circuit: give the feeder's master file")
        script.send("set maxiterations=200 maxcontroliter=200", path)
        script.send("solve", path)
        if not engine.Solution.Converged():
            raise InputError(path, "its load flow does not converge in OpenDSS")
        beside = [file for file in path.parent.iterdir() if _COORDINATES_NAME.search(file.name) and file.is_file()]
        if coordinates or (len(beside) == 1 and not script.names_coordinates):
            script.send(script.coordinates_command("buscoords", coordinates or beside[0]), coordinates or beside[0])
        yield engine, ScriptNotes(list(script.left_out), script.length_units)


class _Script:
    def __init__(self, engine: Engine, scratch: Path) -> None:
        self._engine = engine
        self._scratch = scratch
        self.names_coordinates = False
        executive = engine.Executive
        self._commands = [executive.Command(k + 1).lower() for k in range(executive.NumCommands())]
        self._options = [executive.Option(k + 1).lower() for k in range(executive.NumOptions())]
        self._files = ScriptFiles()
        self._solves = self._sweeps = 0
        self.length_units: dict[str, str] = {}
        self.left_out: dict[str, None] = {}

    def run(self, path: Path, callers: tuple[Path, ...]) -> None:
        if path.resolve() in callers:
            raise InputError(path, "redirects to itself")
        if len(callers) > _DEEPEST_REDIRECT:
            raise InputError(path, f"is redirected to past the limit of {_DEEPEST_REDIRECT} files deep")
        folder = path.parent
        for number, line in self._files.commands(path):
            word, rest = re.match(r"(~|[^\s,=]*)(.*)", line, re.S).groups()  # type: ignore[union-attr]
            command = "edit" if rest.lstrip().startswith("=") else _spelt_out(word, self._commands)
            self._sweeps += command in _SWEEPING
            if self._sweeps > _MOST_SWEEPS:
                raise InputError(path, f"line {number}: past the limit of {_MOST_SWEEPS:,} commands such as {command}")
            if command in ("redirect", "compile"):
                if not (target := find(folder, rest)).is_file():
                    raise InputError(path, f"line {number}: {rest.strip()[:300]} is not there")
                self.run(target, (*callers, path.resolve()))
                folder = target.parent if command == "compile" else folder
            elif command == "cd":
                folder = self._changed_folder(folder, rest)
            else:
                for kept in self._kept(command, line, rest, folder):
                    self.send(kept, path, f"line {number}: ")
                    self._note_length_unit(kept)
                for name, value in _SETTING.findall(rest) if command == "set" else ():
                    if _spelt_out(name, self._options) == "datapath":
                        folder = self._changed_folder(folder, value)

    def send(self, line: str, path: Path, where: str = "") -> None:
        try:
            self._engine.Text.Command(line)
        except (self._engine.DSSException, UnicodeError) as error:
            raise InputError(path, f"{where}OpenDSS says: {' '.join(str(error).split())[:300]}") from error

    def coordinates_command(self, command: str, path: Path) -> str:
        """OpenDSS is given a clean copy, with only the rows of a bus and two numbers."""
        self.names_coordinates = True
        lines = (line[:_LONGEST_ROW].replace('"', "") for line in self._files.lines(path))
        rows = filter(None, map(_COORDINATES_ROW.match, lines))
        clean = [f"{row[1]} {row[2].replace(',', '.')} {row[3].replace(',', '.')}\n" for row in rows]
        if not clean:
            self.left_out[f"coordinates: {path.name} has no rows of a bus, x and y"] = None
        copy = self._scratch / "coordinates.txt"
        copy.write_text("".join(clean), encoding="utf-8")
        return f'{command} "{copy}"'

    def _changed_folder(self, folder: Path, written: str) -> Path:
        if (target := find(folder, written)).is_dir():
            return target
        self.left_out[f"the folder {written.strip()[:300]} is not there, so files were read from {folder.name}/"] = None
        return folder

    def _note_length_unit(self, line: str) -> None:
        if not (stated := _UNIT_OR_LIKE.findall(line)) or not self._engine.Basic.NumCircuits():
            return
        kind, _, name = self._engine.Element.Name().lower().partition(".")
        for key, value in stated if kind == "line" else ():
            word = value.strip("\"'()[]{} ").lower()
            self.length_units[name] = self.length_units.get(word, "") if key.lower() == "like" else word

    def _kept(self, command: str, line: str, rest: str, folder: Path) -> Iterator[str]:
        if command in ("set", "solve"):
            for name, value in _SETTING.findall(rest):
                if (option := _spelt_out(name, self._options)) in _OPTIONS:
                    yield f"set {option}={value}"
                elif option != "datapath":
                    self.left_out[f"the option {option} was not set"] = None
            self._solves += command == "solve"
            # A study may solve at each of thousands of steps. The circuit is solved once more at the end.
            if command == "solve" and self._solves <= _MOST_SOLVES:
                yield "solve"
        elif command in ("buscoords", "latlongcoords"):
            if (target := find(folder, rest)).is_file():
                yield "makebuslist"
                yield self.coordinates_command(command, target)
            else:
                self.left_out[f"coordinates: {rest.strip()[:300]} is not there"] = None
        elif command in _BUILDING or command not in self._commands:  # OpenDSS names an unknown command itself
            self.left_out |= {f"{found} was not applied": None for found in _SIDE_EFFECT.findall(line)}
            yield _DATA_FILE.sub(lambda m: f'{m[1]}="{find(folder, m[2]).resolve()}"', _SIDE_EFFECT.sub("", line))
        else:
            self.left_out[f"the command {command} was not run"] = None


def _spelt_out(word: str, names: list[str]) -> str:
    """OpenDSS takes an abbreviation for the first name that begins with it."""
    word = word.lower()
    return word if word in names or not word else next((name for name in names if name.startswith(word)), word)
