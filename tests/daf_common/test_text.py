import bz2
import gzip

import pytest

from daf_common import text
from daf_common.compression import unpacked_bytes

TEXT = "BZh, Débit €\n1,2\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_every_way_to_read_gives_the_text_that_was_saved(tmp_path, encoding, pack):
    (path := tmp_path / "file").write_bytes(data := pack(TEXT.encode(encoding)))
    assert list(text.blocks(path)) == [(1, TEXT)]
    assert text.decoded(unpacked_bytes(data)) == text.opening(path, data) == TEXT


def test_a_compressed_file_that_is_cut_off_still_shows_its_format(tmp_path):
    (path := tmp_path / "file").write_bytes(data := gzip.compress(TEXT.encode())[:-8])
    assert text.opening(path, data) == TEXT


def test_bytes_that_are_not_utf_8_can_be_written_back():
    data = TEXT.encode("cp1252")
    assert text.decoded(data, keep_bytes=True).encode("utf-8", "surrogateescape") == data
