"""Finds the command, runs it, and turns errors into exit codes.

A command is a module with a one-line docstring, `add_arguments(parser)` and `run(args) -> int`.
Those outside this package join through the `faultpin.commands` entry points.
"""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from importlib import metadata

from faultpin._cli.output import EXIT_BAD_INPUT, print_error
from faultpin._errors import FaultpinError

_OWN_COMMANDS = {
    "init": "init",
    "check": "check",
    "run": "run",
    "locate": "locate",
    "inspect": "inspect",
    "events": "events",
    "report": "report",
    "confirm": "confirm",
    "calibrate": "calibrate",
    "estimate": "estimate",
    "import": "import_feeder",
}


class _StoreOnce(argparse.Action):
    """A later flag overrides an earlier one, which scripts rely on, but never in silence."""

    def __call__(
        self, parser: object, namespace: argparse.Namespace, value: object, option_string: str | None = None
    ) -> None:
        if option_string and getattr(self, "is_given", False) and getattr(namespace, self.dest) != value:
            print_error(f"{option_string} is given more than once, and only the last counts")
        self.is_given = True
        setattr(namespace, self.dest, value)


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are small: BLAS threads would only spin. This must precede the import of numpy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        args = _parse(words)
        return int(args.run(args))
    except FaultpinError as error:
        print_error(error)
        return EXIT_BAD_INPUT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print_error(f"{error.filename}: {error.strerror}" if error.filename else error)
        return EXIT_BAD_INPUT
    except KeyboardInterrupt:
        return 130


def _parse(words: list[str]) -> argparse.Namespace:
    modules = {name: f"faultpin._cli.{module}" for name, module in _OWN_COMMANDS.items()}
    modules |= {entry.name: entry.value for entry in metadata.entry_points(group="faultpin.commands")}
    if words and words[0] in modules:
        # Only the chosen command is imported, which keeps the service's start quick and its memory small.
        parser = argparse.ArgumentParser(prog=f"faultpin {words[0]}", allow_abbrev=False)
        module = importlib.import_module(modules[words[0]])
        parser.register("action", None, _StoreOnce)
        parser.description = module.__doc__
        module.add_arguments(parser)
        parser.add_argument("--json", action="store_true", help="print one JSON object a line, and nothing else")
        parser.set_defaults(run=module.run)
        return parser.parse_intermixed_args(words[1:])
    parser = argparse.ArgumentParser(prog="faultpin", description="A fault locator for power lines.")
    parser.add_argument("--version", action="version", version=f"faultpin {metadata.version('faultpin')}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, path in modules.items():
        commands.add_parser(name, help=importlib.import_module(path).__doc__)
    return parser.parse_args(words)
