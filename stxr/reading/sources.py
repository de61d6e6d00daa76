"""Finding the files that a source names, and decoding their text."""

import codecs
import glob
import importlib.util
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import xarray as xr

from stxr.errors import StxrError
from stxr.reading import geoframes
from stxr.stations.geometries import has_geometries

Item = Path | pd.DataFrame | xr.Dataset

# UTF-32 is first because its little-endian mark begins with UTF-16's.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


class NotText(StxrError):
    """A file of bytes that no encoding makes text of."""


def expand(source: object) -> list[Item]:
    """The files, DataFrames and Datasets of a source, with globs expanded in sorted order."""
    if has_geometries(source):
        with blame(type(source).__name__):
            return [geoframes.as_table(source)]
    if isinstance(source, pd.DataFrame | xr.Dataset):
        return [source]
    if isinstance(source, str | os.PathLike):
        return list(_paths(os.fsdecode(source)))
    if not isinstance(source, Iterable) or isinstance(source, bytes | io.IOBase | xr.DataArray | pd.Series):
        raise StxrError(f"Cannot read a {type(source).__name__}. Give a path, a glob, a list or a DataFrame.")
    if not (items := [item for part in source for item in expand(part)]):
        raise StxrError("The list of sources is empty.")
    return items


def _paths(pattern: str) -> list[Path]:
    # pathlib folds the two slashes of a URL into one.
    if re.match(r"[a-zA-Z][\w+.-]+:(//|:)|(https?|ftp|s3|gs):/", pattern):
        raise StxrError(f"{pattern} is a URL, and stxr does not use the network. Download the file first.")
    pattern = os.path.expanduser(pattern)
    names = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
    if not names:
        raise StxrError(f"No file matches {pattern!r}.")
    paths = [Path(name) for name in names if not os.path.isdir(name) or is_zarr(Path(name))]
    if not paths:
        raise StxrError(f"{names[0]} is a folder. Give a glob, such as {os.path.join(names[0], '*.csv')!r}.")
    return paths


def label(item: Item) -> str:
    """What messages and attributes call a source."""
    return item.name if isinstance(item, Path) else type(item).__name__


@contextmanager
def blame(name: str) -> Iterator[None]:
    """Put the name of the file before whatever goes wrong in reading it."""
    try:
        yield
    except StxrError as error:
        raise type(error)(f"{name}: {error}") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise StxrError(f"{name} is damaged or cannot be opened: {error}") from error


def require(module: str, extra: str) -> None:
    """Stop if an optional package is absent."""
    if importlib.util.find_spec(module) is None:
        raise StxrError(f"this format needs {module}. Install it with: pip install 'stxr[{extra}]'")


def is_zarr(path: Path) -> bool:
    return any((path / mark).exists() for mark in ("zarr.json", ".zgroup"))


def is_array_store(path: Path) -> bool:
    """Whether this is NetCDF or Zarr. Contents decide, since extensions are often wrong."""
    if path.is_dir():
        return True
    with path.open("rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, with plain line ends, and the encoding that gave it."""
    encoding = encoding or next((name for marks, name in _MARKS.items() if data.startswith(marks)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise StxrError(f"the text is not {encoding} ({error}). Give the right encoding=.") from None
        text, encoding = _decode_western(data), "cp1252"
    text = text.replace("\ufeff", "").replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a"), encoding or "utf-8"


def _decode_western(data: bytes) -> str:
    """Take the bytes that are not UTF-8 as Windows-1252, which also reads files that mix the two."""
    if re.search(rb"[\x01-\x08\x0e-\x19]", data[:1000]):
        raise NotText("this is not CSV, Parquet, xlsx, or uncompressed NetCDF. Save it as one of these.")
    text = data.decode("utf-8", "surrogateescape")
    # Western words have an accent here and there. Other scripts give runs of them, or its unused bytes.
    if run := re.search("[\udc80-\udcff][^\0-\x7f]{3}|[\udc81-\udc83\udc8d\udc8f\udc90\udc9d]", text):
        line = text.count("\n", 0, run.start()) + 1
        raise StxrError(f"line {line} is neither UTF-8 nor Windows-1252. Give encoding=, such as 'cp1251'.")
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) % 256]).decode("cp1252", "replace"), text)
