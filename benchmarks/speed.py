"""Every speed figure in one run: the lattice, the kernels, time to a precision, the service, the peers, a release."""

import argparse
import importlib

from benchmarks import machine
from bigjump.jobs.warm_up import warm_up

PARTS = [
    "lattice",
    "kernels",
    "asmussen_kroese",
    "serving",
    "gibbs_over_http",
    "sharing",
    "heavy_jobs",
    "peers",
    "release",
    "treaties",
    "portfolios",
    "files",
    "surplus",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parts = parser.parse_args().only
    warm_up()
    print(machine())
    for part in parts:
        importlib.import_module(f"benchmarks.{part}").report()
