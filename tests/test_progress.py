"""Long calls show their progress to a person, and to nobody else."""

import io
import sys
import time

import dask.callbacks
import pytest

from stxr import parallel, progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_a_call_shows_what_it_does_and_counts_its_tasks(stream, monkeypatch):
    screen, finished = stream(), []
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "_TICK", 0.01)
    monkeypatch.setattr(sys, "stderr", screen)

    def until_shown(_):
        for _ in range(1000 if stream is Terminal else 0):
            if "1 of 2 tasks" not in screen.getvalue():
                time.sleep(0.01)

    users_callback = dask.callbacks.Callback(posttask=lambda key, *_: finished.append(key))
    with users_callback, progress.showing("Outer"), progress.showing("Inner"):
        progress.remark("halfway")
        parallel.run([parallel.task(until_shown, parallel.task(int))])
    assert len(finished) == 2 and progress.present_status() is None
    assert "Inner, halfway, 1 of 2 tasks" in screen.getvalue() if stream is Terminal else not screen.getvalue()
