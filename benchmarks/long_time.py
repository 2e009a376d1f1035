"""Speed, memory and error of `long_time`: `python -m benchmarks.long_time [PART ...]`."""

import argparse
import resource
import time

import numpy as np
from threadpoolctl import threadpool_limits

from tadm_core import Operator, Term, ising, named_operator, named_state
from tadm_core.checks.dense import DenseAverage
from tadm_core.reference.long_time import long_time

__all__ = ["main"]


def _speed() -> None:
    long_time(ising(4), named_state("plus", 4), [])  # to compile the kernel
    began = time.process_time()
    run = long_time(
        ising(18), named_state("plus", 18), [named_operator("S_field", 18)], duration=1000
    )
    print(f"L = 18 to t = {run.duration:.0f}: {time.process_time() - began:.1f} CPU s")


def _memory() -> None:
    """A few steps need as much as a whole run, a checkpoint's copy included."""

    def stop(progress: object) -> None:
        raise InterruptedError

    try:
        long_time(
            ising(24), named_state("plus", 24), [named_operator("S_field", 24)], observer=stop
        )
    except InterruptedError:
        print(
            f"L = 24: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB at most"
        )


def _errors() -> None:
    paper = [Term("Z Z", -1), Term("X", -(0.5**0.5)), Term("Z", -(0.5**0.5))]
    terms = Term("Z", 1 / 12), Term("Z", sites=[0]), Term("X X", sites=[4, 5]), Term("Y", sites=[3])
    operators, state = [Operator.from_terms([term], 12) for term in terms], named_state("plus", 12)
    for name, more in (
        ("real", []),
        ("complex", [Term("X Y", 0.3), Term("Y X", 0.3), Term("Y", 0.2)]),
    ):
        hamiltonian = Operator.from_terms([*paper, *more], 12)
        run, exact = (
            long_time(hamiltonian, state, operators),
            DenseAverage(hamiltonian, state, np.inf),
        )
        misses = np.abs(np.subtract(run.expectations, [exact.expectation(o)[0] for o in operators]))
        print(f"L = 12, {name}: off by {misses.round(4)}, with errors of {np.round(run.errors, 4)}")


def main() -> None:
    parts = {"speed": _speed, "memory": _memory, "errors": _errors}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    with threadpool_limits(1):
        for part in parser.parse_args().parts:
            parts[part]()


if __name__ == "__main__":
    main()
