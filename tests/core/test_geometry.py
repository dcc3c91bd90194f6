"""The distance to a moving box, against dense sampling."""

import ctypes

import numpy as np
import pytest

from plantguard.trusted.binding.library import core_library


class Point(ctypes.Structure):
    _fields_ = (("coordinates", ctypes.c_double * 3),)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_least_distance_to_a_moving_box_is_exact(dimensions):
    rng, nearest = np.random.default_rng(0), core_library()["pg_swept_nearest"]
    nearest.restype = Point
    centres, radii = rng.normal(size=(3000, 2, 3)), rng.exponential(0.3, (3000, 2, 3))
    centres[:300, 1], radii[:200, 1], radii[-300:] = centres[:300, 0], radii[:200, 0], 0
    boxes = np.stack([centres - radii, centres + radii], axis=2) * (np.arange(3) < dimensions)
    t = np.linspace(0, 1, 501)[:, None, None, None]
    moving = (1 - t) * boxes[:, 0] + t * boxes[:, 1]
    sampled = np.linalg.norm(np.clip(0, moving[:, :, 0], moving[:, :, 1]), axis=-1).min(axis=0)
    ways = [[end.ctypes.data_as(ctypes.c_void_p) for end in way] for way in boxes]
    found = np.linalg.norm([nearest(*way).coordinates[:] for way in ways], axis=1)
    assert np.all(found <= sampled + 1e-12)
    assert np.all(found >= sampled - 0.01)
