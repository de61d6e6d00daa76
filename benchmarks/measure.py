"""Running one job in a process of its own, so that its peak memory is its own."""

import importlib
import multiprocessing
import time
from contextlib import contextmanager
from pathlib import Path

clock = {}


@contextmanager
def timed():
    """Marks the part of a job that counts. Imports and making the input do not."""
    began = time.perf_counter()
    yield
    clock["seconds"] = time.perf_counter() - began


def warm_up():
    """Pay for the imports, and for loading the compiled loops, which release 0.1 does not have."""
    import stxr

    stxr.tutorial.western_france().stcov.fit("matern", variables="temperature")
    for module in (Path(stxr.__file__).parent / "compiled").glob("[a-z]*.py"):
        importlib.import_module(f"stxr.compiled.{module.stem}")


def _child(pipe, job, arguments):
    answer = job(*arguments)
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    pipe.send({"GB": int(peak.split()[1]) * 1024 / 1e9, **clock, "answer": answer})


def measure(job, *arguments, limit=None):
    """The seconds, the peak GB (on Linux) and the answer. A job that is stopped at the limit has no answer."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_child, args=(theirs, job, arguments))
    process.start()
    theirs.close()
    try:
        if not ours.poll(limit):
            return {"seconds": limit, "GB": float("nan"), "answer": None}
        result = ours.recv()
        process.join(10)
        return result
    finally:
        process.kill()
        process.join()
