"""Benchmarks, each run as ``python -m benchmarks.NAME`` from a checkout.

Importing the package limits numerical libraries to one thread, which is how all CPU times are
measured. It works only before NumPy is imported, as it is under ``python -m``.
"""

import os

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"
