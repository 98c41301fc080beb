"""Studies too long for the tests. Run them with scripts/benchmark. Each prints Markdown tables."""

import os
import platform
from pathlib import Path


def table(title, headings, rows):
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def short(number, digits=2):
    return f"{number:.{digits - 1}e}".replace("e-0", "e-").replace("e+0", "e")


def machine():
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    processor = names[0].partition(": ")[2] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"
