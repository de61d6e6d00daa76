"""A checksum at the end of a saved fit, which is checked before the HDF5 library sees the file.

HDF5 can loop for ever on a damaged file, so a checksum inside the file comes too late. The seal is a line of text
after the last byte that HDF5 uses, where NetCDF readers do not look: a marker, and the SHA-256 of all before it.

Format 1 has no seal. It is told from a file whose seal is damaged by its length, which is exactly the one that its
HDF5 superblock states.
"""

import hashlib
import os
from pathlib import Path
from typing import BinaryIO

from stxr.errors import StxrError

_MARKER = b"\nstxr seal, sha256: "
_SEAL_BYTES = len(_MARKER) + 2 * hashlib.sha256().digest_size
_BLOCK_BYTES = 2**20

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: By the superblock's version: the byte that gives the width of an address, and the byte where its addresses start.
_WIDTH_AT = {0: 13, 1: 13, 2: 9, 3: 9}
_ADDRESSES_AT = {0: 24, 1: 28, 2: 12, 3: 12}
#: In every version, two other addresses stand before that of the file's end.
_ADDRESSES_BEFORE_END = 2
_SUPERBLOCK_BYTES = 128


def add_seal(path: Path) -> None:
    """Seal a file that is complete and closed."""
    with path.open("r+b") as file:
        seal = _seal_of(file, path.stat().st_size)
        file.seek(0, os.SEEK_END)
        file.write(seal)


def check_seal(path: Path) -> bool:
    """Refuse a file that is damaged, and say whether it has a seal."""
    length = path.stat().st_size
    sealed_length = max(length - _SEAL_BYTES, 0)
    try:
        with path.open("rb") as file:
            head = file.read(_SUPERBLOCK_BYTES)
            file.seek(sealed_length)
            tail = file.read()
            is_sealed = tail.startswith(_MARKER)
            if is_sealed and tail != _seal_of(file, sealed_length):
                raise StxrError(
                    f"{path} is damaged (its checksum does not match). Restore it from a copy, or fit again."
                )
    except OSError as error:
        raise StxrError(f"Cannot read {path}: {error.strerror}.") from error
    if not is_sealed and _stated_length(head) not in (None, length):
        raise StxrError(
            f"{path} is damaged, or is not a saved fit: its end is missing or spoiled. "
            "Restore it from a copy, or fit again."
        )
    return is_sealed


def _seal_of(file: BinaryIO, length: int) -> bytes:
    """The seal of the first so many bytes."""
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, length, _BLOCK_BYTES):
        digest.update(file.read(min(_BLOCK_BYTES, length - start)))
    return _MARKER + digest.hexdigest().encode()


def _stated_length(head: bytes) -> int | None:
    """The length that an HDF5 file gives itself, or None if these are not the first bytes of one."""
    if len(head) < _SUPERBLOCK_BYTES or not head.startswith(_HDF5_SIGNATURE):
        return None
    version = head[len(_HDF5_SIGNATURE)]
    if version not in _WIDTH_AT:
        return None
    width = head[_WIDTH_AT[version]]
    start = _ADDRESSES_AT[version] + _ADDRESSES_BEFORE_END * width
    return int.from_bytes(head[start : start + width], "little")
