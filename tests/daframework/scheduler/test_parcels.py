import numpy as np
import pytest

from daframework._scheduler.parcels import packed

NUMBERS = np.random.default_rng(0).normal(size=(101, 103))
ARRAYS = {
    "odd bytes": np.ones(100_001, np.uint8),
    "by row": NUMBERS,
    "by column": NUMBERS.T,
    "strided": NUMBERS[:, ::2],
    "small": NUMBERS[0],
    "empty": NUMBERS[:0],
}


@pytest.mark.parametrize("folder", [None, ".", "missing"])
def test_arrays_arrive_whole_and_writable_with_or_without_a_folder(tmp_path, folder):
    parcel = packed(ARRAYS, folder and str(tmp_path / folder))
    assert (len(parcel.pickled) < NUMBERS.nbytes) == (folder == ".")
    for name, values in parcel.open().items():
        np.testing.assert_array_equal(values, ARRAYS[name], strict=True)
        assert values.flags.writeable and values.flags.aligned
    parcel.discard()
    assert not list(tmp_path.iterdir())


def test_an_object_with_a_reference_is_not_sent():
    parcel = packed([NUMBERS, 2], None, lambda value: 0 if value is NUMBERS else None)
    assert parcel.open(["shared"].__getitem__) == ["shared", 2]
