"""`make bench`: the solver beside its rivals, in one process. Run it on an idle machine."""

import argparse
from pathlib import Path

from benchmarks import exact, rivals, throughput

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--figure", type=Path, help="where to draw the objective against time")
figure = parser.parse_args().figure

throughput.main()
rivals.main(figure)
comparison = exact.compare_with_quspin(13)
print(
    f"exact at L = 13 with variances: {comparison.seconds:.1f} s, QuSpin "
    f"{comparison.speedup:.1f}× that, largest difference {comparison.difference:.0e}"
)
