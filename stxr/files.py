"""Writing a file so that it appears whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stxr.errors import StxrError


def check_writable(path: str | os.PathLike, overwrite: bool) -> Path:
    """The path, if a file may be written there."""
    target = Path(os.path.expanduser(path))
    if target.exists() and not target.is_file():
        raise StxrError(f"{target} is a {'folder' if target.is_dir() else 'device or pipe'}. Give the name of a file.")
    if not target.parent.is_dir():
        raise StxrError(f"The folder {target.parent} does not exist. Create it first.")
    if target.exists() and not overwrite:
        raise StxrError(f"{target} exists already. Choose another name, or ask to overwrite it.")
    return target


@contextmanager
def whole_file(path: str | os.PathLike, overwrite: bool) -> Iterator[Path]:
    """A scratch path to write to, which takes the place of `path` if all goes well."""
    target = check_writable(path, overwrite).resolve()
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".stxr-") as folder:
        scratch = Path(folder) / target.name
        yield scratch
        os.replace(scratch, target)
