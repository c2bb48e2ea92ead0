"""What `mbir` finds out about a scan."""

import numpy as np
import pytest

from astra_volproj._compare.registration import find_motion, moved
from astra_volproj._mbir.depth import LEAST_DEPTH, optical_depth


@pytest.mark.parametrize("depth", [0.0, 2.0, 4.0])
def test_the_optical_depth_follows_from_poisson_noise(depth):
    rng = np.random.default_rng(0)
    level = rng.random(20_000)
    light = 1e5 * np.exp(-depth * level)
    noise = abs(np.log(rng.poisson(light) / light))
    assert optical_depth(noise, level) == pytest.approx(max(depth, LEAST_DEPTH), abs=0.2)


def test_a_reference_is_moved_onto_the_image():
    def picture(rows, columns):
        spots = [(-14, 5), (9, 17), (12, -11)]
        return sum(np.exp(-((rows - r) ** 2 + (columns - c) ** 2) / 30) for r, c in spots)

    rows, columns = np.indices((64, 64)) - 31.5
    place = (rows + 1j * columns) * np.exp(0.01j) + 0.4 - 0.3j
    target, image = picture(rows, columns), 7 + 50 * picture(place.real, place.imag)
    registered = moved(image, *find_motion(image, target))
    assert abs((registered - 7) / 50 - target).max() < 2e-3
