import numpy as np
import pytest
from numba import int32, int64

from lowrank_recsys._core.allocation import zeros
from lowrank_recsys._core.compiling import kernel


@kernel(int64, int32)
def allocate(rows, columns):
    return zeros(columns, np.uint16), zeros((rows, columns, 3), np.float64)


@pytest.mark.parametrize(("rows", "columns"), [(0, 0), (2, 0), (1, 1), (5, 7)])
def test_zeros_are_numpys_and_start_on_a_cache_line(rows, columns):
    expected = np.zeros(columns, np.uint16), np.zeros((rows, columns, 3))
    for _ in range(2):  # the second time, the memory has been written to
        for found, same in zip(allocate(rows, columns), expected, strict=True):
            np.testing.assert_array_equal(found, same, strict=True)
            assert found.flags.c_contiguous and found.ctypes.data % 64 == 0
            found += 1


def test_too_large_an_array_is_a_memory_error():
    with pytest.raises(MemoryError):
        allocate(2**45, 1000)
