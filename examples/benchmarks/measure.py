"""Timing, and running a case in a process of its own with its time and memory capped."""

import json
import subprocess
import sys
import time

import psutil


def timed(function, repeats=1):
    """Return the least seconds of ``function()``, and its last result."""
    times = []
    for _ in range(repeats):
        result = None  # so that two results never take memory at once
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def isolated(script, *arguments, seconds=3600, gigabytes=20):
    """Run a script that prints JSON objects; return them merged, with its peak memory in GB."""
    command, found = [sys.executable, script, *map(str, arguments)], {}
    start, peak = time.perf_counter(), 0.0
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and "stopped" not in found:
                peak = max(peak, process.memory_info().rss / 1e9)
                if (elapsed := time.perf_counter() - start) > seconds or peak > gigabytes:
                    found["stopped"] = f"capped after {elapsed:.0f} s"
                time.sleep(0.02)
        finally:
            if process.poll() is None:
                process.kill()
        for line in process.stdout:
            if line.startswith("{"):
                found |= json.loads(line)
    if process.returncode:
        found.setdefault("stopped", f"exit status {process.returncode}")
    return found | {"peak GB": peak}


def table(title, rows):
    """Print rows of dicts as a Markdown table."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    cells = [[row.get(key, "") for key in keys] for row in rows]
    print(f"\n## {title}\n")
    for line in keys, ["---"] * len(keys), *cells:
        print("|", " | ".join(f"{v:.3g}" if isinstance(v, float) else str(v) for v in line), "|")
    sys.stdout.flush()
