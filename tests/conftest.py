"""Settings for all tests."""

import os

# Before NumPy is loaded: tests run side by side, and some compare results to the bit.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"
