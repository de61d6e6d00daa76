"""The share of the package's time that is spent in BLAS and LAPACK. It needs py-spy, and Linux.

Usage: python benchmarks/blas_share.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from inputs import show

JOBS = {
    "fit, 300 stations × 1,000 days": "synthetic.network(300, 1000).stcov.fit()",
    "fit, 300 stations × 10 years, 5% missing": "synthetic.network(300, 3652, 0.05).stcov.fit()",
    "map, 200 × 200 cells × 365 days": "ds, fit, grid = scale.setting(200, 0); ds.stcov.predict(fit, grid)",
}

shares = {}
for name, code in JOBS.items():
    with tempfile.NamedTemporaryFile("r") as file:
        record = ["py-spy", "record", "--native", "--rate", "25", "--format", "raw", "--output", file.name]
        command = [*record, "--", sys.executable, "-c", f"import scale, synthetic; {code}"]
        subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, check=False)
        samples = [line.rsplit(" ", 1) for line in Path(file.name).read_text().splitlines()]
    ours = [(stack, int(count)) for stack, count in samples if "stxr/" in stack and "importlib" not in stack]
    if not ours:
        sys.exit("py-spy recorded nothing. It may need the right to trace processes.")
    shares[name] = sum(count for stack, count in ours if "openblas" in stack) / sum(count for _, count in ours)
show("The share of the samples that are in BLAS and LAPACK", {"share": shares}, 2)
