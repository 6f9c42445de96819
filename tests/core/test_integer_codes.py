import numpy as np
import pytest

from ecgz.core.errors import DamagedError
from ecgz.core.integer_codes import from_byte_planes, to_byte_planes, unzigzag, zigzag


def test_zigzag_alternates_signs():
    assert zigzag(np.array([0, -1, 1, -2, 2])).tolist() == [0, 1, 2, 3, 4]


def test_zigzag_is_undone_at_the_ends_of_the_range():
    values = np.array([-(2**63), -(2**62) - 1, -(2**31), -1, 0, 2**31, 2**62, 2**63 - 1])
    assert np.array_equal(unzigzag(zigzag(values)), values)


def test_byte_planes_follow_the_arrays_byte_order():
    assert to_byte_planes(np.array([0x0102, 0x0304], "<u2")) == bytes([2, 4, 1, 3])
    assert to_byte_planes(np.array([0x0102, 0x0304], ">u2")) == bytes([1, 3, 2, 4])


@pytest.mark.parametrize("dtype", ["u1", "<i2", ">i4", "<f4", "<f8"])
@pytest.mark.parametrize("count", [0, 1, 7])
def test_byte_planes_are_undone(dtype, count):
    values = (np.arange(2 * count) * 37).astype(dtype)[::2]
    restored = from_byte_planes(to_byte_planes(values), dtype)
    assert restored.dtype == values.dtype
    assert np.array_equal(restored, values)


def test_byte_planes_that_are_cut_short_are_refused():
    with pytest.raises(DamagedError):
        from_byte_planes(bytes(7), "<u4")
