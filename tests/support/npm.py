import fcntl
import subprocess

import pytest

from support.common import need_tool


def need_npm_package(folder, name):
    """Installs what the folder's package.json lists, on first use."""
    with (folder / "package.json").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "node_modules" / name).exists():
            install = [need_tool("npm"), "install", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund"]
            if subprocess.run(install, cwd=folder).returncode:
                pytest.skip(f"npm could not install {name}")
