"""Files that may be compressed with gzip or bzip2. Damage raises one of `faults.UNREADABLE`."""

import bz2
import contextlib
import gzip
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from daf_common.faults import UNREADABLE

_GZIP = b"\x1f\x8b"
_BZIP2 = re.compile(rb"BZh[1-9]1AY&SY")  # with its first block's mark, since "BZh" could begin a text
_LONGEST_MARK = 10  # bytes
_HEAD = 2**16  # bytes


def is_compressed(head: bytes) -> bool:
    return head.startswith(_GZIP) or bool(_BZIP2.match(head))


def _stream(raw: Any, head: bytes) -> Any:
    if not is_compressed(head):
        return raw
    return gzip.GzipFile(fileobj=raw) if head.startswith(_GZIP) else bz2.BZ2File(raw)


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[Any]:
    """A file's content, as a binary stream that can `peek`."""
    with path.open("rb") as raw, _stream(raw, raw.peek(_LONGEST_MARK)) as stream:
        yield stream


def unpacked_bytes(data: bytes) -> bytes:
    return _stream(io.BytesIO(data), data).read() if is_compressed(data) else data


def unpacked_head(path: Path, head: bytes) -> bytes:
    """The start of the content of the file that begins with `head`: as much as any damage leaves."""
    if not is_compressed(head):
        return head
    found = b""
    with contextlib.suppress(*UNREADABLE), unpacked(path) as stream:
        while piece := stream.read1(_HEAD - len(found)):
            found += piece
    return found or head
