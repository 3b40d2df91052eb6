"""A file of byte strings that is either whole or absent, and that shows any damage.

After the magic line, each frame is a length and a checksum, little-endian and of 32 bits, and then
that many bytes. A last frame of length 2³² − 1 has no bytes. The checksum is the CRC-32 of the
file's name and of all frames' bytes so far, so frames and files cannot change places unnoticed.
"""

from __future__ import annotations

import os
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from grpc import StatusCode

from sala_coordinator.refusal import Refusal

UNFINISHED = ".part"
_MAGIC = b"sala frames 1\n"
_FRAME = struct.Struct("<II")
_END = 2**32 - 1
# Far above any message, and keeps a damaged length from becoming an allocation.
_LONGEST = 64 << 20


class Damaged(Refusal):
    def __init__(self, path: Path, how: str) -> None:
        message = f"the stored file {path.name} is damaged: {how}; submit the job again"
        super().__init__(StatusCode.DATA_LOSS, message)


@contextmanager
def writing(path: Path) -> Iterator[Callable[[bytes], None]]:
    """Give a function that adds a frame. The file replaces `path` only if all goes well."""
    draft = path.with_name(path.name + UNFINISHED)
    checksum = zlib.crc32(path.name.encode())
    try:
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:

            def write(data: bytes) -> None:
                nonlocal checksum
                checksum = zlib.crc32(data, checksum)
                file.write(_FRAME.pack(len(data), checksum))
                file.write(data)

            file.write(_MAGIC)
            yield write
            file.write(_FRAME.pack(_END, checksum))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    sync_folder(path.parent)


def read(path: Path) -> Iterator[bytes]:
    """Yield the frames, each only after its checksum has held."""
    checksum = zlib.crc32(path.name.encode())
    try:
        with path.open("rb") as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                raise Damaged(path, "it does not begin as it should")
            while len(head := file.read(_FRAME.size)) == _FRAME.size:
                length, stated = _FRAME.unpack(head)
                data = file.read(length) if length <= _LONGEST else b""
                checksum = zlib.crc32(data, checksum)
                if stated != checksum or length not in (len(data), _END):
                    raise Damaged(path, f"the checksum before byte {file.tell():,} is wrong")
                if length == _END:
                    return
                yield data
    except OSError as error:
        raise Damaged(path, f"it cannot be read ({error.strerror})") from None
    raise Damaged(path, "it is cut short")


def sync_folder(folder: Path) -> None:
    """Put the names in a folder on disk, which syncing their files does not."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
