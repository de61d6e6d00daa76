"""The share of the package's time that is spent in BLAS and LAPACK. It needs py-spy, and Linux.

Usage: python benchmarks/blas_share.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from inputs import show

# On one thread, no sample is a wait for another thread.
SETUP = "import dask, scale, synthetic; scale.warm_up(); dask.config.set(scheduler='synchronous')"
#: For each job, the method whose samples count, and the code.
JOBS = {
    "fit, 300 stations × 10 years": ("fit", "synthetic.network(300, 3652).stcov.fit()"),
    "the same, 5% missing": ("fit", "synthetic.network(300, 3652, 0.05).stcov.fit()"),
    "map, 200 × 200 cells × 365 days": (
        "predict",
        "ds, fit, grid = scale.setting(200, 0); ds.stcov.predict(fit, grid)",
    ),
}

rows = {}
for name, (method, code) in JOBS.items():
    with tempfile.NamedTemporaryFile("r") as file:
        record = ["py-spy", "record", "--native", "--rate", "50", "--format", "raw", "--output", file.name]
        command = [*record, "--", sys.executable, "-c", f"{SETUP}; {code}"]
        subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, check=False)
        samples = [line.rsplit(" ", 1) for line in Path(file.name).read_text().splitlines()]
    ours = [(stack, int(count)) for stack, count in samples if f"{method} (stxr/accessor.py" in stack]
    if not (total := sum(count for _, count in ours)):
        sys.exit("py-spy recorded nothing. It may need the right to trace processes.")
    rows[name] = {"samples": total, "share": sum(count for stack, count in ours if "openblas" in stack) / total}
show("The share of the samples that are in BLAS and LAPACK", rows, 2)
