"""Planes in a file behave as those in memory do."""

import errno
import os

import numpy as np
import pytest

from fpsw.method.numerics import planes
from fpsw.workflow.faults import diagnosed


@pytest.mark.parametrize("seed", range(5))
def test_planes_in_a_file_are_indexed_as_an_array_is(seed, monkeypatch):
    monkeypatch.setattr(planes, "MOST_HELD_BYTES", 0)
    monkeypatch.setattr(planes, "BLOCK_VOXELS", 40)
    rng = np.random.default_rng(seed)
    array, filed = np.zeros((20, 3, 4), "f4"), planes.zero_planes((20, 3, 4))
    assert not isinstance(filed, np.ndarray)
    for _ in range(20):
        low, high = sorted(rng.integers(0, 25, 2))
        some = rng.random(20) < 0.5
        for index in (low % 20, slice(low, high), slice(low, None, 3), some, rng.permutation(20)):
            np.testing.assert_array_equal(filed[index], array[index], strict=True)
            array[index] = filed[index] = rng.normal(size=array[index].shape)
        sums = planes.by_plane(filed, lambda block: block.sum(axis=(1, 2)), some)
        np.testing.assert_array_equal(sums, array[some].sum(axis=(1, 2)))


def test_a_full_disk_is_named_as_that_of_the_temporary_files(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "pwritev", full)
    with pytest.raises(OSError, match="TMPDIR") as raised:
        planes.filed(np.ones((2, 2)))
    assert "is full (TMPDIR" in diagnosed(raised.value).reason
