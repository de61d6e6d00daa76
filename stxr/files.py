"""Writing a file so that it appears whole or not at all."""

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stxr.errors import StxrError

#: What a scheduler and a closed terminal send. By default they end Python without running any ``finally``.
_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
#: A shell reports a process that a signal ended as this plus the signal's number.
_SIGNAL_STATUS = 128
#: Enough to use up what a failed write may have left free.
_PROBE_BYTES = 2**20

#: The scratch folders that are in use.
_unfinished: set[Path] = set()


class _WriteError(StxrError, OSError):
    """A file could not be written. Programs catch this as either kind of error."""


def check_writable(path: str | os.PathLike, overwrite: bool) -> Path:
    """The path, if a file may be written there."""
    target = Path(os.path.expanduser(path))
    if target.exists() and not target.is_file() and not _is_store(target):
        raise StxrError(f"{target} is a {'folder' if target.is_dir() else 'device or pipe'}. Give the name of a file.")
    if not target.parent.is_dir():
        raise StxrError(f"The folder {target.parent} does not exist. Create it first.")
    if target.exists() and not overwrite:
        raise StxrError(f"{target} exists already. Choose another name, or ask to overwrite it.")
    return target


@contextmanager
def whole_file(path: str | os.PathLike, overwrite: bool) -> Iterator[Path]:
    """A scratch path to write to, which takes the place and the permissions of `path` if all goes well."""
    target = check_writable(path, overwrite).resolve()
    folder = target.parent / f".stxr-{uuid.uuid4().hex}"
    scratch = folder / target.name
    with _removed_at_the_end(folder):
        try:
            folder.mkdir(mode=0o700)
            yield scratch
            for file in filter(Path.is_file, [scratch, *scratch.rglob("*")]):
                _flush(file)
            if target.exists():
                _copy_permissions(target, scratch)
            _replace(scratch, target)
        except StxrError as error:
            # A writer that itself writes whole files knows only the scratch path.
            error.args = (str(error).replace(str(scratch), str(path)),)
            raise
        except (OSError, RuntimeError) as error:
            raise _WriteError(
                f"Cannot write {path}: {_cause(error, scratch)}. Nothing was replaced. "
                "Check the disk's free space and the folder's permissions, or choose another folder."
            ) from error


def _is_store(path: Path) -> bool:
    """Whether this is a Zarr store, which counts as a file. No other folder is ever replaced."""
    return path.suffix.lower() == ".zarr" and any((path / mark).is_file() for mark in ("zarr.json", ".zgroup"))


def _replace(scratch: Path, target: Path) -> None:
    """A folder cannot take another's place in one step, so the old one is put aside first."""
    aside = scratch.with_name(f"{scratch.name}.old")
    if scratch.is_dir() and target.exists():
        target.rename(aside)
    try:
        os.replace(scratch, target)
    except BaseException:
        if aside.exists():
            aside.rename(target)
        raise


def _flush(path: Path) -> None:
    """Put the bytes on the disk before the file gets its name, so that a power cut leaves no file of zeros."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _copy_permissions(old: Path, new: Path) -> None:
    """The mode, and as far as the system allows, the group, the owner and the access list."""
    status = old.stat()
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
    # Some file systems, such as FAT, have no permissions to set.
    with suppress(PermissionError):
        shutil.copystat(old, new)
        os.utime(new)


def _cause(error: Exception, scratch: Path) -> str:
    """Why a write failed. NetCDF calls a full disk "HDF error" or "Permission denied", so the system is asked."""
    if scratch.parent.is_dir():
        try:
            with scratch.open("ab") as file:
                file.write(os.urandom(_PROBE_BYTES))
        except OSError as refusal:
            error = refusal
    return str(getattr(error, "strerror", None) or error)


@contextmanager
def _removed_at_the_end(folder: Path) -> Iterator[None]:
    """Remove a folder when the block ends, also if a signal ends the process.

    A handler that the program has set stays in place, and Python lets only the main thread set one.
    """
    is_main = threading.current_thread() is threading.main_thread()
    unhandled = [number for number in _ENDING_SIGNALS if is_main and signal.getsignal(number) == signal.SIG_DFL]
    _unfinished.add(folder)
    try:
        for number in unhandled:
            signal.signal(number, _tidy_and_end)
        yield
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _unfinished.discard(folder)
        for number in unhandled:
            signal.signal(number, signal.SIG_DFL)


def _tidy_and_end(number: int, frame: object) -> None:
    for folder in list(_unfinished):
        shutil.rmtree(folder, ignore_errors=True)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    # The first process of a container survives a signal that it has no handler for.
    raise SystemExit(_SIGNAL_STATUS + number)
