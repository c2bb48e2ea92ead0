"""The solvers' own arithmetic, against NumPy's."""

import numpy as np
import pytest
from checks import assert_close

from astra_volproj._backends import arrays as module
from astra_volproj._backends.arrays import HOST, Arrays
from astra_volproj._backends.cuda.arrays import DeviceArrays
from astra_volproj._backends.variation import VariationStep


def results(arrays, shape, dtype):
    rng = np.random.default_rng(0)
    a, b, c = (arrays.adopt(rng.standard_normal(shape), dtype) for _ in range(3))
    mask, low = (
        arrays.adopt(rng.random(shape) < 0.9, dtype),
        arrays.adopt(-rng.random(shape), dtype),
    )
    step = VariationStep((0.5, 1.0, 0.8)[-len(shape) :], 0.3, 0.1, 3)
    found = {
        "sum": arrays.combine(
            (2, a), (-1, b, c), (3, c, None), lower=low, upper=1.0, negligible=0.2
        ),
        "quotient": arrays.divide(a, b, 0.5),
        "numbers": np.array([arrays.dot(a, b, c), arrays.dot(a, b), *arrays.extremes(a)]),
    }
    for name, limits in {"plain": (None, (-0.5, None)), "masked": (mask, (low, 1.0))}.items():
        flows = [arrays.full(shape, 0, dtype) for _ in shape]
        found[name] = arrays.step_variation(step, a, flows, *limits, None)[0]
    return found


def expected_of(shape):
    rng = np.random.default_rng(0)
    a, b, c = (rng.standard_normal(shape) for _ in range(3))
    mask, low = rng.random(shape) < 0.9, -rng.random(shape)
    total = 2 * a - b * c + 3 * c
    rates = (0.5, 1.0, 0.8)[-len(shape) :]
    ascent = 1 / (1.2 * sum(rate**2 for rate in rates))

    def denoised(mask, *bounds):
        flows, x = np.zeros((len(shape), *shape)), np.clip(a, *bounds)
        for _ in range(3):
            for axis, rate in enumerate(rates):
                steps = np.diff(x, axis=axis, append=x.take([-1], axis))
                flows[axis] += ascent * rate * steps * mask * np.roll(mask, -1, axis)
            flows /= 1 + 0.1 * ascent
            flows /= np.maximum(np.linalg.norm(flows, axis=0), 1)
            spread = sum(r * np.diff(flows[n], axis=n, prepend=0) for n, r in enumerate(rates))
            x = np.clip(a + 0.3 * spread, *bounds)
        return x

    return {
        "sum": np.clip(total * (abs(total) >= 0.2), low, 1),
        "quotient": a / b * (b > 0.5),
        "numbers": [np.sum(a * b * c), np.sum(a * b), a.min(), a.max()],
        "plain": denoised(np.ones(shape), -0.5, None),
        "masked": denoised(mask, low, 1),
    }


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(1,), (531,), (1, 9), (7, 1), (3, 1, 5), (13, 101, 103)])
def test_on_any_number_of_threads(shape, dtype, monkeypatch):
    monkeypatch.setattr(module, "_NUMBERS_PER_THREAD", 1)
    alone, together = (results(Arrays(threads), shape, dtype) for threads in (1, 5))
    for name, expected in expected_of(shape).items():
        assert_close(alone[name], expected, 100 * np.finfo(dtype).eps)
        assert (alone[name] == together[name]).all()


@pytest.mark.parametrize("shape", [(131,), (7, 1), (3, 11, 5)])
def test_on_a_gpu(shape, cupy):
    found = results(DeviceArrays(0), shape, np.float32)
    for name, expected in expected_of(shape).items():
        assert_close(cupy.asnumpy(found[name]), expected, 1e-5)


@pytest.mark.parametrize("place", [0, 70_001, -1])
def test_a_nan_is_passed_on(place):
    a = np.ones(140_003, np.float32)
    a[place] = np.nan
    assert np.isnan(HOST.extremes(a)).all()
    assert np.isnan(HOST.combine((1, a), lower=0.0, upper=np.full_like(a, 2), negligible=1)[place])


def test_arrays_that_do_not_fit_are_refused():
    a = np.ones(8)
    unaligned = np.zeros(65, np.uint8)[1:].view(float)
    for other in (
        a[:4],
        a.astype(np.float32),
        np.ones(16)[::2],
        a.astype(">f8"),
        a.astype(int),
        unaligned,
    ):
        with pytest.raises((TypeError, ValueError)):
            HOST.combine((1, a, other))
