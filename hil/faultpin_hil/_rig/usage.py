"""What a process uses, as Linux reports it."""

import os
from contextlib import suppress
from pathlib import Path


def cpu_s(pid: int) -> float:
    """The time that all its threads have spent on a core."""
    user_ticks, system_ticks = _stat(pid)[11:13]
    return (int(user_ticks) + int(system_ticks)) / os.sysconf("SC_CLK_TCK")


def resident_mib(pid: int, *, peak: bool = False) -> float:
    fields = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(fields["VmHWM" if peak else "VmRSS"].split()[0]) / 1024


def children(pid: int) -> list[int]:
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):  # it has just ended
            found += [int(path.parent.name)] * (_stat(int(path.parent.name))[1] == str(pid))
    return found


def _stat(pid: int) -> list[str]:
    """From the state on, since the name before it may hold anything."""
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
