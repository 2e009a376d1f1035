"""Runs Python in a process of its own, and reports what that took."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

__all__ = ["Usage", "report", "timed"]


@dataclass
class Usage:
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    """Of the process itself, with all its threads."""
    children_cpu_seconds: float = 0.0
    peak_bytes: int = 0
    child_peak_bytes: int = 0
    """Of its largest child."""


def timed(*command: object) -> Usage:
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    start, usage, children = time.perf_counter(), Usage(), dict[int, float]()
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(
            [sys.executable, *map(str, command)],
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=log,
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                usage.cpu_seconds = sum(process.cpu_times()[:2])
                usage.peak_bytes = max(usage.peak_bytes, _peak(process))
                for child in process.children():
                    children[child.pid] = sum(child.cpu_times()[:2])
                    usage.child_peak_bytes = max(usage.child_peak_bytes, _peak(child))
            time.sleep(0.1)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"{command} failed:\n{log.read()[-2000:]}")
    usage.seconds, usage.children_cpu_seconds = time.perf_counter() - start, sum(children.values())
    return usage


def _peak(process: psutil.Process) -> int:
    with suppress(OSError):  # Linux keeps the high-water mark; elsewhere it is sampled
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                return 1024 * int(line.split()[1])
    return int(process.memory_info().rss)


def report(title: str, columns: list[dict[str, Any]]) -> None:
    """Print a table with one column for each size."""
    print(title)
    for name in columns[0]:
        cells = (f"{c[name]:>11,.{0 if isinstance(c[name], int) else 2}f}" for c in columns)
        print(f"  {name:<38}{''.join(cells)}", flush=True)
