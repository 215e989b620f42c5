import json
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from faultpin._site.load import load_site

ROOT = Path(__file__).resolve().parents[2]
FAULTPIN = [sys.executable, "-m", "faultpin"]


def site_path(name):
    return ROOT / "examples" / "sites" / f"{name}.toml"


@cache
def example_site(name):
    return load_site(site_path(name))


def need_tool(name):
    """The path of a system program, or a skip that CI turns into a failure."""
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or pytest.skip(f"{name} is not installed")


def faultpin(*args, cwd=None, timeout=300):
    """Runs the real command."""
    return subprocess.run([*FAULTPIN, *map(str, args)], capture_output=True, text=True, cwd=cwd, timeout=timeout)


def faultpin_json(*args, cwd=None):
    done = faultpin(*args, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]
