"""Files appear whole or not at all, and the state of the process is left as it was."""

import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from stxr.files import whole_file
from stxr.progress import progress

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions, signals and limits")


def write(path, text):
    with whole_file(path, overwrite=True) as scratch:
        scratch.write_text(text)


def python(script, *arguments):
    return subprocess.run([sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True)


@pytest.fixture
def old(tmp_path):
    (tmp_path / "a.nc").write_text("old")
    return tmp_path / "a.nc"


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replaced_file_keeps_its_permissions(old, mode):
    old.chmod(mode)
    write(old, "new")
    assert old.read_text() == "new" and old.stat().st_mode & 0o777 == mode


def test_sigterm_leaves_the_old_file_and_no_other(old):
    script = """
import signal, sys
from stxr.files import whole_file
with whole_file(sys.argv[1], True) as one, whole_file(sys.argv[1] + ".png", True) as other:
    one.write_text("half")
    other.write_text("half")
    signal.raise_signal(signal.SIGTERM)
"""
    assert python(script, old).returncode == -signal.SIGTERM
    assert list(old.parent.iterdir()) == [old] and old.read_text() == "old"


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, signal.default_int_handler])
def test_the_programs_handler_stays(old, handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        write(old, "new")
        with ThreadPoolExecutor(1) as pool:
            pool.submit(write, old, "newer").result()
        assert signal.getsignal(signal.SIGTERM) == handler and old.read_text() == "newer"
    finally:
        signal.signal(signal.SIGTERM, before)


def test_a_write_that_finds_no_room_names_the_systems_reason(old):
    script = """
import resource, sys, stxr
fit = stxr.load_fit(sys.argv[2])
for room in (0, 3000, 15000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        fit.save(sys.argv[1])
    except stxr.StxrError as error:
        print(error)
"""
    result = python(script, old, Path(__file__).parent / "saved" / "version_1.nc")
    assert result.stdout.count(f"Cannot write {old}: File too large") == 3, result.stderr
    assert list(old.parent.iterdir()) == [old] and old.read_text() == "old"


def test_a_progress_bar_never_touches_the_warning_filters(monkeypatch):
    progress("Importing").close()
    seen = []
    with monkeypatch.context() as patch:
        for name in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.setattr(warnings, name, lambda *_, name=name, **__: seen.append(name))
        progress("Fitting").close()
    assert not seen
