"""Runs some parts of the benchmark, or all: `python -m benchmarks.sectors [PART ...]`."""

import argparse
import os

os.environ["OMP_NUM_THREADS"] = "1"  # QuSpin reads this as it loads

from threadpoolctl import threadpool_limits

from benchmarks.sectors import sizes, speed

__all__ = ["main"]


def main() -> None:
    work = speed.exact, speed.long_runs, speed.threads, sizes.largest, sizes.smallest, sizes.budget
    parts = {each.__name__: each for each in work}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=list(parts), metavar="PART", help=", ".join(parts)
    )
    names = parser.parse_args().parts
    with threadpool_limits(1):
        speed.compile_kernels()
        for name in names:
            parts[name]()


if __name__ == "__main__":
    main()
