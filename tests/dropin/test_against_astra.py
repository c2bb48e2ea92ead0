"""Each CPU algorithm and option, beside real ASTRA on `strip`, where the two models agree."""

import astra
import numpy as np
import pytest
from checks import assert_close

import astra_volproj as avp

PG = astra.create_proj_geom("parallel", 1.0, 36, (np.arange(24) + 0.3) * np.pi / 24)
VG = astra.create_vol_geom(20, 22)
RNG = np.random.default_rng(0)
IMAGE = RNG.random((20, 22), np.float32)
DATA = avp.VolumeProjector(PG, VG, device="cpu")(IMAGE)
CELLS, PIXELS = RNG.random(IMAGE.shape) < 0.8, RNG.random(DATA.shape) < 0.8

MASKS = {"ReconstructionMaskId": CELLS * 0.5, "SinogramMaskId": PIXELS * 3.0}
BOUNDS = {"MinConstraint": 0.3, "MaxConstraint": 0.6}
OLD_BOUNDS = {
    "UseMinConstraint": "yes",
    "MinConstraintValue": 0.3,
    "UseMaxConstraint": "no",
    "MaxConstraintValue": 0.1,
}
NAMED_FILTERS = (
    "none ram-lak Shepp-Logan cosine hamming hann tukey lanczos triangular gaussian barlett-hann "
    "blackman nuttall blackman-harris blackman-nuttall flat-top kaiser parzen"
)


def data_id(array):
    if array.shape == IMAGE.shape:
        return astra.data2d.create("-vol", VG, array)
    geometry = astra.create_proj_geom(
        "parallel", 1.0, array.shape[1], PG["ProjectionAngles"][: len(array)]
    )
    return astra.data2d.create("-sino", geometry, array)


def iterates(name, options, runs, start, top_level):
    volume, sinogram = (
        data_id(IMAGE if name == "FP" else start + 0 * IMAGE),
        data_id(DATA + (name == "FP")),
    )
    config = astra.astra_dict(name) | {
        **dict(top_level),
        "ProjectorId": astra.create_projector("strip", PG, VG),
        "ProjectionDataId": sinogram,
        "VolumeDataId" if name == "FP" else "ReconstructionDataId": volume,
        "option": {k: data_id(v) if k.endswith("Id") else v for k, v in options.items()},
    }
    algorithm, results = astra.algorithm.create(config), []
    for count in runs:
        astra.algorithm.run(algorithm, count)
        results.append(astra.data2d.get(sinogram if name == "FP" else volume))
    return np.array(results)


def assert_same(name, options, runs=(1,), start=0.0, top_level=()):
    expected = iterates(name, options, runs, start, top_level)
    with avp.install():
        assert_close(iterates(name, options, runs, start, top_level), expected, 1e-4)


@pytest.mark.parametrize("masked", [False, True])
def test_projections_overwrite(masked):
    assert_same("FP", {"VolumeMaskId": CELLS, "SinogramMaskId": PIXELS} if masked else {})
    assert_same("BP", MASKS if masked else {}, start=3.0)


@pytest.mark.parametrize(
    "options", [{}, MASKS, BOUNDS, OLD_BOUNDS, MASKS | BOUNDS, {"Relaxation": 0.6}]
)
@pytest.mark.parametrize(
    ("name", "runs"), [("SIRT", [1, 2, 7]), ("SART", [1, 5, 30]), ("ART", [50, 300, 900])]
)
@pytest.mark.parametrize("start", [0.0, 0.4])
def test_algebraic_methods(name, runs, options, start):
    if name == "ART" and any("Constraint" in key for key in options):
        # ASTRA also clamps cells that a ray lists with weight zero, so start within the bounds.
        start = max(start, 0.3)
    assert_same(name, options, runs, start)


@pytest.mark.skipif(astra.__version__.startswith("2.4"), reason="ASTRA 2.4 aborts on order lists")
def test_orders():
    assert_same(
        "SART", {"ProjectionOrder": "custom", "ProjectionOrderList": RNG.permutation(24)}, [5, 30]
    )
    rays = np.array([(view, pixel) for pixel in range(9, 30, 2) for view in (3, 17, 8)])
    assert_same("ART", {"RayOrder": "custom", "RayOrderList": rays, "Lambda": 0.5}, [10, 60])


@pytest.mark.parametrize("options", [{}, MASKS])
def test_cgls_goes_on_across_runs(options):
    assert_same("CGLS", options, [1, 2, 0, 2])


def test_cgls_starts_warm():
    """ASTRA's adds the solution from zero to its start, so it is given the start's residual."""
    A = avp.AstraProjector(astra.create_projector("strip", PG, VG))
    residual = DATA - A(np.full_like(IMAGE, 0.4))
    expected = 0.4 + astra.create_reconstruction("CGLS", A._id, residual, 3)[1]
    with avp.install():
        assert_close(iterates("CGLS", {}, [1, 2], 0.4, ())[-1], expected, 1e-4)


@pytest.mark.parametrize("name", ["FP", "BP", "SIRT", "SART", "ART", "FBP"])
def test_what_means_nothing_to_an_algorithm_has_no_effect(name):
    assert_same(name, {"ShortScan": True}, [0, 2], 0.1)
    if name in ("SIRT", "SART", "ART"):
        assert_same(name, {"Relaxation": 0}, [2], 0.1)


@pytest.mark.parametrize("name", ["SIRT", "SART"])
def test_options_beside_the_ids_count_as_if_they_were_in_their_place(name):
    options = BOUNDS | {"Relaxation": 0.3}
    expected = iterates(name, options, [2], 0.0, ())
    with avp.install():
        assert_close(iterates(name, {}, [2], 0.0, options), expected, 1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"FilterType": name} for name in NAMED_FILTERS.split()),
        {"FilterType": None},
        {"FilterType": "None"},
        {"FilterType": "hann", "FilterD": 0.6},
        {"FilterType": "tukey", "FilterParameter": 0.3},
        {"FilterType": "projection", "FilterSinogramId": RNG.random((1, 65))},
        {"FilterType": "sinogram", "FilterSinogramId": RNG.random((24, 65))},
        {"FilterType": "rprojection", "FilterSinogramId": RNG.random((1, 8))},
        {"FilterType": "rsinogram", "FilterSinogramId": RNG.random((24, 11))},
    ],
    ids=lambda options: options.get("FilterType"),
)
def test_fbp(options):
    assert_same("FBP", options, start=5.0)


def test_helper_functions():
    def results():
        projector = astra.create_projector("strip", PG, VG)
        W = astra.OpTomo(projector)
        yield astra.create_sino(IMAGE, projector)[1]
        yield astra.create_backprojection(DATA, projector)[1]
        yield astra.create_reconstruction(
            "SIRT", projector, DATA, 4, "yes", CELLS * 1.0, "yes", 0.2, "yes", 0.7
        )[1]
        yield from (W * IMAGE, W.T * DATA, W.reconstruct("CGLS", DATA, 3))
        yield astra.matrix.get(astra.projector.matrix(projector)).toarray()

    expected = list(results())
    with avp.install():
        for ours, theirs in zip(results(), expected, strict=True):
            assert_close(ours, theirs, 1e-4)
