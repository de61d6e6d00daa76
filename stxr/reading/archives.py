"""Getting at the bytes of a file that may be compressed, or an archive of several files."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from stxr.errors import StxrError
from stxr.reading import limits

ZIP_MARK = b"PK\x03\x04"
_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_TAR_MARK = b"ustar"
_TAR_MARK_AT = 257
#: Folders, and the hidden files that macOS adds.
_NOT_CONTENT = re.compile(r"^__MACOSX|/$|(^|/)(\._|\.DS_Store$)")


@dataclass(frozen=True)
class Member:
    """A file's name and its bytes, decompressed."""

    name: str
    data: bytes

    @property
    def stem(self) -> str:
        """The name without its folders and its extensions."""
        return PurePosixPath(re.sub(r"(?i)\.(gz|bz2|xz|zip)$", "", self.name)).stem


def members(path: Path) -> list[Member]:
    """The files in a zip or tar archive, or else the file itself. An archive of one file gives it its own name."""
    _check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        data = _decompress(file, limits.MOST_BYTES)
    if data.startswith(ZIP_MARK):
        packed = _unzip(data)
    elif data.startswith(_TAR_MARK, _TAR_MARK_AT):
        packed = _untar(data)
    else:
        return [Member(path.name, data)]
    if not packed:
        raise StxrError("the archive is empty.")
    found = []
    room = limits.MOST_BYTES
    for member in packed:
        data = _decompress(io.BytesIO(member.data), room)
        room -= len(data)
        found.append(Member(member.name if len(packed) > 1 else path.name, data))
    return found


def _decompress(file: IO[bytes], room: int) -> bytes:
    start = file.read(6)
    file.seek(0)
    for mark, opener in _UNPACKERS.items():
        if start.startswith(mark):
            file = opener(file, "rb")
    data = file.read(room + 1)
    _check_bytes(len(data) + limits.MOST_BYTES - room)
    return data


def _unzip(data: bytes) -> list[Member]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_bytes(sum(member.file_size for member in archive.infolist()))
        names = sorted(name for name in archive.namelist() if not _NOT_CONTENT.search(name))
        if "xl/workbook.xml" in names:
            return [Member("workbook", data)]
        try:
            return [Member(name, archive.read(name)) for name in names]
        except RuntimeError as error:  # a password, or a rare kind of compression
            raise StxrError(f"the archive cannot be opened ({error}). Unpack it first.") from None


def _untar(data: bytes) -> list[Member]:
    found = []
    try:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            entries = [entry for entry in archive if entry.isfile() and not _NOT_CONTENT.search(entry.name)]
            _check_bytes(sum(entry.size for entry in entries))
            for entry in sorted(entries, key=lambda entry: entry.name):
                if file := archive.extractfile(entry):
                    found.append(Member(entry.name.removeprefix("./"), file.read()))
    except tarfile.TarError as error:
        raise StxrError(f"the archive is damaged: {error}") from error
    return found


def _check_bytes(size: int) -> None:
    if size > limits.MOST_BYTES:
        raise StxrError(
            f"a table or an archive may hold {limits.MOST_BYTES:,} bytes, unpacked. Split it into several files."
        )
