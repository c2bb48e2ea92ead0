"""What `mbir` finds out about a scan."""

import numpy as np
import pytest

from astra_volproj._compare.registration import find_motion, moved
from astra_volproj._mbir.noise import LEAST_DEPTH, Noise
from astra_volproj._mbir.solving import Units


@pytest.mark.parametrize("depth", [0.0, 2.0, 4.0])
def test_the_optical_depth_follows_from_poisson_noise(depth):
    rng = np.random.default_rng(0)
    level = rng.random(20_000)
    light = 1e5 * np.exp(-depth * level)
    noise = abs(np.log(rng.poisson(light) / light))
    assert Noise(noise, level).optical_depth() == pytest.approx(max(depth, LEAST_DEPTH), abs=0.2)


def test_the_least_weight_follows_the_noise_and_not_the_model_s_errors():
    rng = np.random.default_rng(0)
    level = np.linspace(-0.1, 1, 60_000).clip(0)
    misfit = rng.normal(0, 0.01, len(level)) + (level > 0.05) * rng.normal(0, 0.1, len(level))
    noise = Noise(abs(np.diff(misfit, 2)), level[1:-1])
    assert noise.least_lam(Units(0.05, (2.0, 2.0), 100)) == pytest.approx(0.7 * 0.01, rel=0.05)


def test_a_reference_is_moved_onto_the_image():
    def picture(rows, columns):
        spots = [(-14, 5), (9, 17), (12, -11)]
        return sum(np.exp(-((rows - r) ** 2 + (columns - c) ** 2) / 30) for r, c in spots)

    rows, columns = np.indices((64, 64)) - 31.5
    place = (rows + 1j * columns) * np.exp(0.01j) + 0.4 - 0.3j
    target, image = picture(rows, columns), 7 + 50 * picture(place.real, place.imag)
    registered = moved(image, *find_motion(image, target))
    assert abs((registered - 7) / 50 - target).max() < 2e-3
