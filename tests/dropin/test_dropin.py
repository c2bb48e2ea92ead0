"""What the drop-in does that ASTRA without a GPU cannot show."""

import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import astra
import astra.experimental
import numpy as np
import pytest
from astra.log import AstraError
from checks import assert_close
from geometries import circle, random_geometry, small_cone, small_fan

import astra_volproj as avp
from astra_volproj import plugins
from astra_volproj._dropin import setup, switch, workspace

without_gpu = pytest.mark.skipif(astra.use_cuda(), reason="is about ASTRA without a GPU")
FUNCTIONS = {"SIRT": avp.sirt, "CGLS": avp.cgls, "EM": avp.mlem, "NAG": avp.nag}


class Scene:
    def __init__(self, pg, vg):
        self.pg, self.vg, self.A = pg, vg, avp.VolumeProjector(pg, vg, device="cpu")
        self.data = astra.data2d if len(self.A.vol_shape) == 2 else astra.data3d
        self.suffix = "_CUDA" if self.data is astra.data2d else "3D_CUDA"
        self.x = np.random.default_rng(0).random(self.A.vol_shape, np.float32)
        self.y = self.A(self.x)
        self.result, self.measured = np.zeros_like(self.x), self.y.copy()
        self.volume, self.sinogram = (
            self.data.link("-vol", vg, self.result),
            self.data.link("-sino", pg, self.measured),
        )

    def create(self, name, projector=None, **options):
        config = {"type": name, "ProjectionDataId": self.sinogram, "option": options}
        config["VolumeDataId" if name.startswith("FP") else "ReconstructionDataId"] = self.volume
        return astra.algorithm.create(config | ({"ProjectorId": projector} if projector else {}))

    def run(self, name, *runs, **options):
        algorithm = self.create(name + self.suffix, **options)
        for count in runs or [1]:
            astra.algorithm.run(algorithm, count)
        return algorithm


@pytest.fixture(params=[small_fan(), small_cone()], ids=["2D", "3D"])
def scene(request):
    avp.install()
    return Scene(*request.param)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_cuda_names_step_the_same_solvers(scene, name):
    algorithm = scene.run(name, 1, 0, 3, DetectorSuperSampling=2, GPUindex=0)
    expected = FUNCTIONS[name](scene.A, scene.y, 4)
    if name == "CGLS":  # each run starts afresh
        expected = avp.cgls(scene.A, scene.y, 3, x0=avp.cgls(scene.A, scene.y, 1).x)
    assert_close(scene.result, expected.x, 1e-4)
    assert astra.algorithm.get_res_norm(algorithm) == pytest.approx(
        expected.residuals[-1], rel=1e-3
    )


@pytest.mark.parametrize(
    ("name", "solver", "keys", "options"),
    [
        ("TV", avp.tv, {"Lambda": 0.3, "MinConstraint": 0}, {"lam": 0.3, "lower": 0}),
        ("NAG", avp.nag, {"Tolerance": 1e9}, {"tolerance": 1e9}),
    ],
)
def test_our_own_names_take_the_solvers_options(scene, name, solver, keys, options):
    weights = np.random.default_rng(0).random(scene.y.shape, np.float32)
    data = astra.data2d if weights.ndim == 2 else astra.data3d
    scene.run(name, 2, 3, WeightsId=data.create("-sino", scene.A.proj_geom, weights), **keys)
    assert_close(scene.result, solver(scene.A, scene.y, 5, weights=weights, **options).x, 1e-4)


def test_lambda_reaches_the_plugin_but_not_astra_s_cgls(scene):
    from astra_volproj import plugins

    scene.run("CGLS", 3, Lambda=0.5)
    assert_close(scene.result, avp.cgls(scene.A, scene.y, 3).x, 1e-4)
    data = astra.data2d if scene.y.ndim == 2 else astra.data3d
    ids = {"ProjectionDataId": data.create("-sino", scene.A.proj_geom, scene.y)}
    ids["ReconstructionDataId"] = volume = data.create("-vol", scene.A.vol_geom)
    (plugin := plugins.CGLS()).initialize(ids | {"option": {"Lambda": 0.5}})
    plugin.run(3)
    assert_close(data.get(volume), avp.cgls(scene.A, scene.y, 3, lam=0.5).x, 1e-4)


def test_on_a_gpu(scene, cupy):
    with avp.install(device="cuda"):
        scene.run("CGLS", 3)
    assert_close(scene.result, avp.cgls(scene.A, scene.y, 3).x, 1e-4)


def test_sart_art_and_fdk(scene):
    scene.run("SART", 5, scene.y.shape[-2] - 5)
    assert_close(scene.result, avp.sart(scene.A, scene.y, 1).x, 1e-4)
    before = np.linalg.norm(scene.result - scene.x)
    scene.run("ART", scene.y.size)
    assert np.linalg.norm(scene.result - scene.x) < before
    astra.algorithm.run(scene.create("FBP_CUDA" if scene.x.ndim == 2 else "FDK_CUDA"))
    assert_close(scene.result, avp.fbp(scene.pg, scene.vg, scene.y, extend=False), 1e-4)


def test_cuda_masks_multiply_and_bounds_may_be_arrays(scene):
    W, rng = scene.A.matrix().toarray(), np.random.default_rng(1)
    m, w, top = (rng.uniform(0.3, 1, a.shape) for a in (scene.x, scene.y, scene.x))
    ids = {
        key: scene.data.create("-vol", scene.vg, a)
        for key, a in [("ReconstructionMaskId", m), ("MaxMaskId", top / 2)]
    }
    scene.run("SIRT", 3, SinogramMaskId=scene.data.create("-sino", scene.pg, w), **ids)
    m, w, x = m.ravel(), w.ravel(), np.zeros(m.size)
    for _ in range(3):
        x += (
            m / (W.T @ w) * (W.T @ (w / np.maximum(W @ m, 1e-30) * (scene.y.ravel() - W @ (m * x))))
        )
        x = np.minimum(x, top.ravel() / 2)
    assert_close(scene.result.ravel(), x, 1e-4)


def test_sirt_weighting_adds(scene):
    scene.result[...] = 2
    scene.run("BP", SIRTWeighting=True)
    assert_close(scene.result, 2 + scene.A.T(scene.y) / scene.A.T(np.ones_like(scene.y)), 1e-4)


@pytest.mark.parametrize("name", ["SIRT", "CGLS", "NAG"])
def test_data_and_masks_are_read_anew(scene, name):
    mask = scene.data.create("-vol", scene.vg, 1)
    algorithm = scene.run(name, 2, ReconstructionMaskId=mask)
    for cells in (np.ones_like(scene.x), (scene.x > 0.5).astype(np.float32)):
        scene.measured *= 2
        scene.result[...] = 0.25
        scene.data.store(mask, cells)
        astra.algorithm.run(algorithm, 2)
        assert_close(
            scene.result, FUNCTIONS[name](scene.A, scene.measured, 2, x0=0.25, mask=cells).x, 1e-4
        )


@pytest.mark.parametrize("name", [*FUNCTIONS, "SART", "ART"])
def test_zero_data_give_zero(scene, name):
    scene.measured[...] = 0
    scene.run(name, 3)
    assert not scene.result.any()


@pytest.mark.parametrize("name", ["CGLS", "CGLS_CUDA", "CGLS3D_CUDA", "EM_CUDA", "SART_CUDA"])
@pytest.mark.parametrize("as_arrays", [False, True])
def test_bounds_hold_where_astra_ignores_or_refuses_them(scene, name, as_arrays):
    options = {"MinConstraint": 0.4, "MaxConstraint": 0.55}
    if as_arrays:
        options = {
            f"{k[:3]}MaskId": scene.data.create("-vol", scene.vg, v) for k, v in options.items()
        }
    astra.algorithm.run(scene.create(name, **options), 9)
    assert (scene.result.min(), scene.result.max()) == (np.float32(0.4), np.float32(0.55))


@pytest.mark.parametrize("name", ["FP", "FP3D", "BP", "BP3D", "FBP", "FDK"])
def test_masks_count_where_astra_ignores_them(scene, name):
    rng, forward = np.random.default_rng(0), name.startswith("FP")
    m, w = (np.float32(rng.random(a.shape) < 0.7) for a in (scene.x, scene.y))
    masks = {
        "VolumeMaskId" if forward else "ReconstructionMaskId": scene.data.create(
            "-vol", scene.vg, m
        ),
        "SinogramMaskId": scene.data.create("-sino", scene.pg, w),
    }
    source, target = (scene.result, scene.measured)[:: 1 if forward else -1]
    data, before, after = (scene.x, m, w) if forward else (scene.y, w, m)
    source[...] = before * data
    astra.algorithm.run(scene.create(f"{name}_CUDA"))
    expected, source[...] = after * target, data
    astra.algorithm.run(scene.create(f"{name}_CUDA", **masks))
    assert_close(target, expected, 1e-6)


@pytest.mark.parametrize("name", ["SIRT", "CGLS", "SART", "EM"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_nan_spreads_with_a_warning(name, value):
    avp.install()
    scene = Scene(*small_fan())
    scene.measured[:, scene.y.shape[1] // 2] = value
    with pytest.warns(UserWarning, match="NaN"):
        scene.run(name, 2)
    assert np.isnan(scene.result).any()
    scene.run("FBP")
    assert not np.isfinite(scene.result).any()


@pytest.mark.parametrize("name", ["SIRT", "SART"])
@pytest.mark.parametrize("sign", [-1, 1])
def test_an_infinite_pixel_drives_its_ray_to_the_bound(name, sign, scene):
    pixel = tuple(size // 2 for size in scene.y.shape)
    (marked := np.zeros_like(scene.y))[pixel] = 1
    scene.measured[pixel], weights = sign * np.inf, scene.A.T(marked)
    steps, options = 3, {"MinConstraint": -5, "MaxConstraint": 5}
    if name == "SART":  # it ends with that view
        steps, options["ProjectionOrder"] = pixel[-2] + 1, "sequential"
    with pytest.warns(UserWarning, match="go to the bound"):
        astra.algorithm.run(scene.create(name + "_CUDA", **options), steps)
    assert np.isfinite(scene.result).all()
    assert (scene.result[weights > 0.05 * weights.max()] == 5 * sign).all()
    assert np.median(abs(scene.result[weights == 0])) < 1


def test_em_blanks_cells_that_nothing_sees_but_not_those_that_are_masked():
    avp.install()
    scene = Scene(astra.create_proj_geom("parallel", 1, 4, [0.0]), astra.create_vol_geom(3, 8))
    scene.result[...] = 1
    scene.run("EM", ReconstructionMaskId=astra.data2d.create("-vol", scene.vg, np.tri(3, 8, 6)))
    assert scene.result[:, [0, 7]].tolist() == [[0, 1], [0, 0], [0, 0]]


def test_many_live_projectors_are_each_set_up_once_and_old_set_ups_still_go(monkeypatch):
    vg, made = astra.create_vol_geom(4, 4), []
    avp.install()
    switch.before_work(lambda: made.append(1))
    scans = [astra.create_proj_geom("fanflat", 2, 6, [n / 10], 30, 30) for n in range(40)]
    subsets = [astra.OpTomo(astra.create_projector("cuda", pg, vg)) for pg in scans]
    for W in subsets * 2:
        W.FP(np.ones((4, 4)))
    assert len(made) == 40
    monkeypatch.setattr(workspace, "_MOST_VIEWS", 1)
    astra.OpTomo(astra.create_projector("cuda", *small_fan())).FP(np.ones((16, 18)))
    assert len(switch._interface.workspace._setups) == 16


class LikeJax:
    """Its DLPack capsule has no read-only flag, but NumPy's view of it is read-only."""

    def __init__(self, memory):
        self._memory, self.shape, self.dtype = memory, memory.shape, memory.dtype
        self.__dlpack_device__ = memory.__dlpack_device__

    def __dlpack__(self, **_):
        return self._memory.__dlpack__()

    def __array__(self, dtype=None, copy=None):
        return np.broadcast_to(self._memory, self.shape)


@pytest.mark.skipif(not hasattr(astra.projector, "direct_FP"), reason="is new in ASTRA 2.5")
def test_outputs_are_written_as_astra_writes_them():
    geometries = astra.create_proj_geom("parallel", 1.0, 8, [0.0]), astra.create_vol_geom(8, 8)
    number, x = astra.create_projector("line", *geometries), np.ones((8, 8), np.float32)
    for _ in ("ASTRA itself", "the drop-in"):
        astra.projector.direct_FP(number, x, out=LikeJax(out := np.zeros((1, 8), np.float32)))
        assert out == pytest.approx(8)
        avp.install()
    out.flags.writeable = False
    with pytest.raises(AstraError, match="read-only"):
        astra.projector.direct_FP(number, 2 * x, out=out)
    assert out == pytest.approx(8)


def test_installing_after_odl_gets_a_hint(monkeypatch):
    odl = types.SimpleNamespace(ASTRA_CUDA_AVAILABLE=False)
    monkeypatch.setitem(sys.modules, "odl.applications.tomo.backends.astra_cuda", odl)
    with pytest.warns(UserWarning, match="before importing odl") as caught:
        avp.install()
    assert caught[0].filename == __file__


def test_set_up_is_paid_once(scene, monkeypatch):
    plans, projections = [], []
    real_plan, real_project = setup.make_plan, setup.PlannedProjector._project_batch
    monkeypatch.setattr(setup, "make_plan", lambda *a: plans.append(a) or real_plan(*a))
    W = astra.OpTomo(
        astra.create_projector("cuda" + "3d" * (scene.x.ndim == 3), scene.pg, scene.vg)
    )
    for _ in range(20):
        assert_close(W.T * (W * scene.x), scene.A.T(scene.y).ravel(), 1e-4)
    assert len(plans) == 1
    algorithm = scene.run("SIRT")
    monkeypatch.setattr(
        setup.PlannedProjector,
        "_project_batch",
        lambda *a: projections.append(a) or real_project(*a),
    )
    for _ in range(5):
        astra.algorithm.run(algorithm, 1)
    assert len(projections) == 10


@pytest.mark.parametrize("kind", ["cone", "free parallel", "cylinder"])
def test_3d_entry_points(kind):
    avp.install()
    scene, ex = Scene(*random_geometry(kind, 1)), astra.experimental
    projector, back = astra.create_projector("cuda3d", scene.pg, scene.vg), scene.A.T(scene.y)
    assert_close(astra.create_sino3d_gpu(scene.x, scene.pg, scene.vg)[1], scene.y, 1e-4)
    assert_close(astra.create_backprojection3d_gpu(scene.y, scene.pg, scene.vg)[1], back, 1e-4)
    x_id = astra.data3d.create("-vol", scene.vg, scene.x)
    for call, array, expected in [
        (
            lambda: ex.direct_FP3D(projector, 2 * scene.x, scene.measured),
            scene.measured,
            2 * scene.y,
        ),
        (
            lambda: ex.direct_FPBP3D(projector, scene.x, scene.measured, 0, "FP"),
            scene.measured,
            3 * scene.y,
        ),
        (lambda: ex.accumulate_FP(projector, x_id, scene.sinogram), scene.measured, 4 * scene.y),
        (
            lambda: ex.do_composite_FP(projector, [x_id, x_id], [scene.sinogram]),
            scene.measured,
            2 * scene.y,
        ),
        (lambda: ex.direct_BP3D(projector, scene.result, scene.y), scene.result, back),
        (lambda: ex.accumulate_BP(projector, scene.volume, scene.sinogram), scene.result, 3 * back),
        (
            lambda: ex.do_composite_BP(projector, [scene.volume], [scene.sinogram] * 2),
            scene.result,
            4 * back,
        ),
    ]:
        call()
        assert_close(array, expected, 1e-4)


def test_accumulate_fdk():
    avp.install()
    scene = Scene(*small_cone())
    scene.result[...] = 1
    astra.experimental.accumulate_FDK(
        astra.create_projector("cuda3d", scene.pg, scene.vg), scene.volume, scene.sinogram
    )
    assert_close(scene.result, 1 + avp.fbp(scene.pg, scene.vg, scene.y, extend=False), 1e-4)


@pytest.mark.skipif(not hasattr(astra.projector, "direct_FP"), reason="needs ASTRA 2.5")
def test_direct_functions(scene):
    manager, kind = (
        (astra.projector, "cuda") if scene.x.ndim == 2 else (astra.projector3d, "cuda3d")
    )
    projector = astra.create_projector(kind, scene.pg, scene.vg)
    assert_close(manager.direct_FP(projector, scene.x, out=np.ones_like(scene.y)), scene.y, 1e-4)
    assert_close(manager.direct_BP(projector, scene.y, out=scene.result), scene.A.T(scene.y), 1e-4)


def test_gpu_arrays(cupy, monkeypatch):
    if not astra.use_cuda():
        # ASTRA cannot link them without a GPU, so it only holds the geometry.
        create = astra.data3d_c.create
        monkeypatch.setattr(
            astra.data3d_c, "create", lambda kind, geometry, *_: create(kind, geometry)
        )
    scene = Scene(*small_cone())
    with avp.install(device="cuda"):
        x, y = cupy.zeros(scene.x.shape, np.float32), cupy.asarray(scene.y)
        scene.volume, scene.sinogram = (
            astra.data3d.link("-vol", scene.vg, x),
            astra.data3d.link("-sino", scene.pg, y),
        )
        scene.run("SIRT", 2)
        assert_close(x.get(), avp.sirt(scene.A, scene.y, 2).x, 1e-4)
        astra.algorithm.run(scene.create("FDK_CUDA"))
        assert_close(x.get(), avp.fbp(scene.pg, scene.vg, scene.y, extend=False), 1e-4)
        padded = cupy.zeros((*scene.y.shape[:2], 32), np.float32)
        link = astra.data3d.GPULink(padded.data.ptr, *scene.y.shape[::-1], 128)
        astra.experimental.direct_FPBP3D(
            astra.create_projector("cuda3d", scene.pg, scene.vg),
            cupy.asarray(scene.x),
            link,
            0,
            "FP",
        )
        assert_close(padded.get(), np.pad(scene.y, [(0, 0), (0, 0), (0, 16)]), 1e-4)
        astra.data3d.delete(scene.volume)
        astra.astra.delete(scene.sinogram)
        assert not {scene.volume, scene.sinogram} & switch._interface.objects.known.keys()


@pytest.mark.parametrize("options", [None, {"ProjectionKernel": "2d_weighting"}])
@pytest.mark.parametrize("kinds", [("fanflat", "cone"), ("parallel", "parallel3d")])
def test_one_slice_stands_in_for_2d(kinds, options):
    distances = [40, 40] * (kinds[1] == "cone")
    flat = (
        astra.create_proj_geom(kinds[0], 1.5, 40, circle(30), *distances),
        astra.create_vol_geom(20, 22),
    )
    pg = astra.create_proj_geom(kinds[1], 1.5, 2, 1, 40, circle(30), *distances)
    vg = astra.create_vol_geom(20, 22, 1)
    meant, x = avp.VolumeProjector(*flat), np.random.default_rng(0).random((20, 22), np.float32)
    y, slab = meant(x), np.flipud(x)[None].copy()
    assert avp.VolumeProjector(pg, vg)(slab).sum() < 0.97 * y.sum()
    with avp.install():
        W = astra.OpTomo(astra.create_projector("cuda3d", pg, vg, options))
        assert_close(W.FP(slab)[0], y, 1e-4)
        # By default it keeps ASTRA's 3D weights, which the Joseph model has.
        expected = meant.T(y) if options else np.flipud(avp.JosephProjector(pg, vg).T(y[None])[0])
        assert_close(np.flipud(W.BP(y[None])[0]), expected, 1e-4 if options else 0.03)
        assert_close(
            np.flipud(W.reconstruct("FDK_CUDA", y[None])[0]), avp.fbp(*flat, y, extend=False), 1e-4
        )


def test_side_by_side():
    pg, vg = small_fan()
    x = np.ones(astra.geom_size(vg), np.float32)
    lines = astra.create_sino(x, astra.create_projector("line_fanflat", pg, vg))[1]
    has_gpu = astra.use_cuda()
    with avp.install(replace=False):
        assert astra.use_cuda() == has_gpu
        assert (
            astra.create_sino(x, astra.create_projector("line_fanflat", pg, vg))[1] == lines
        ).all()
        for scene in (Scene(pg, vg), Scene(*small_cone())):
            projector = astra.create_projector("volume", scene.pg, scene.vg)
            W = astra.OpTomo(projector)
            assert_close(W.FP(scene.x), scene.y, 1e-4)
            assert_close(
                W.reconstruct("SIRT" + scene.suffix, scene.y, 2),
                avp.sirt(scene.A, scene.y, 2).x,
                1e-4,
            )
    with pytest.raises(AstraError):
        astra.projector3d.volume_geometry(projector)


@without_gpu
def test_side_by_side_astra_s_cuda_types_run_on_the_model(capsys):
    avp.install(replace=False)
    # No view is at 45 degrees, where ASTRA's rounding of the angles would decide a ray's axis.
    for scene, kind in ((Scene(*small_fan(16, 7)), "cuda"), (Scene(*small_cone()), "cuda3d")):
        model, geometry = avp.JosephProjector(scene.pg, scene.vg), (scene.pg, scene.vg)
        W = astra.OpTomo(astra.create_projector(kind, *geometry))
        assert_close(W.FP(scene.x), model(scene.x), 1e-4)
        assert_close(W.BP(scene.y), model.T(scene.y), 1e-4)
        scene.run("SIRT", 2)
        assert_close(scene.result, avp.sirt(model, scene.y, 2).x, 1e-4)
        finer = astra.create_projector(kind, *geometry, {"DetectorSuperSampling": 2})
        assert_close(
            astra.OpTomo(finer).FP(scene.x), avp.JosephProjector(*geometry, 2)(scene.x), 1e-4
        )
        assert_close(
            astra.OpTomo(astra.create_projector("volume", *geometry)).FP(scene.x), scene.y, 1e-4
        )
    assert capsys.readouterr().err.count("JosephProjector") == 1


@without_gpu
def test_no_call_reaches_a_fatal_or_silent_path():
    avp.install(replace=False)
    flat, solid = Scene(*small_fan()), Scene(*small_cone())
    cuda, cuda3d = (
        astra.create_projector("cuda", flat.pg, flat.vg),
        astra.create_projector("cuda3d", solid.pg, solid.vg),
    )
    ids, experimental = (cuda3d, solid.volume, solid.sinogram), astra.experimental
    for call, result in [
        (lambda: astra.algorithm.run(solid.create("FDK_CUDA", cuda3d)), solid.result),
        (lambda: astra.algorithm.run(flat.create("SIRT", cuda)), flat.result),
        (lambda: experimental.direct_BP3D(cuda3d, solid.result, solid.y), solid.result),
        (lambda: experimental.accumulate_BP(*ids), solid.result),
        (lambda: experimental.accumulate_FDK(*ids), solid.result),
    ]:
        result[...] = 0
        call()
        assert result.any()
    assert astra.matrix.get(astra.projector.matrix(cuda)).nnz
    with pytest.raises(AstraError, match="needs a GPU"):
        flat.create("DARTMASK_CUDA")


def test_a_sparse_matrix_stays_the_caller_s():
    import scipy.sparse

    with avp.install():
        matrix = astra.matrix.create(scipy.sparse.csr_matrix(3 * np.eye(4)))
        pg = astra.create_proj_geom("sparse_matrix", 1, 4, np.zeros(1), matrix)
        projector = astra.create_projector("sparse_matrix", pg, astra.create_vol_geom(2, 2))
        assert (avp.AstraProjector(projector)(np.ones((2, 2))) == 3).all()


def test_errors_are_astra_errors(scene):
    sirt, other = "SIRT" + scene.suffix, astra.create_projector("line_fanflat", *small_fan(9))
    for call, message in [
        (lambda: astra.algorithm.create({"type": sirt}), "needs a ReconstructionDataId"),
        (lambda: scene.create(sirt, ReconstructionMaskId=10**7), "not a live data id"),
        (lambda: scene.create(sirt, ReconstructionMaskId=scene.sinogram), "shape"),
        (lambda: scene.create(sirt, Relaxation="much"), "must be a number"),
        (lambda: scene.create(sirt, 10**7), "not a live projector"),
        (lambda: scene.create("SIRT", other), "shape"),
        (lambda: scene.create("ART", RayOrder="custom"), "RayOrderList"),
        (lambda: scene.create("FBP", FilterType="sharp"), "filter"),
        (lambda: scene.create("NO_SUCH"), "algorithm"),
        (lambda: astra.algorithm.get_res_norm(scene.run("BP")), "iterative"),
    ]:
        with pytest.raises(AstraError, match=message):
            call()
    algorithm = scene.run("NAG")
    scene.measured.flat[3] = np.nan
    with pytest.raises(AstraError, match="NaN"):
        astra.algorithm.run(algorithm)
    scene.data.delete(scene.sinogram)
    with pytest.raises(AstraError):
        astra.algorithm.run(algorithm)


def test_unknown_options_only_warn(scene, capfd):
    scene.run("SIRT", **{"Odd%s%n": 1, "VoxelSuperSampling": 2})
    assert capfd.readouterr().err.endswith("unused configuration options: Odd%s%n\n")


def test_delete_clear_and_info(scene, capsys):
    first, second, third = (scene.run(name) for name in ("SIRT", "BP", "CGLS"))
    astra.algorithm.info()
    astra.astra.info([second])
    listing = capsys.readouterr().out
    assert f"{first} \tv     SIRT" in listing
    assert f"algorithm\t{second} \tv     BP" in listing
    astra.data2d.delete(first)  # the wrong manager does nothing
    astra.algorithm.delete([second])
    astra.astra.delete(third)
    assert list(switch._interface.algorithms) == [first]
    with pytest.raises(AstraError):
        astra.algorithm.run(second)
    astra.create_projector("volume", *small_fan())
    astra.clear()
    interface = switch._interface
    assert not any([interface.algorithms, interface.objects.known, interface.workspace._setups])


def snapshot():
    return {
        name: dict(vars(module))
        for name, module in sys.modules.copy().items()
        if name.partition(".")[0] == "astra"
    }


def test_the_switch_is_idempotent_and_fully_undone():
    before, has_gpu, registered = snapshot(), astra.use_cuda(), astra.plugin.get_registered()
    avp.uninstall()
    avp.install()
    hooked = snapshot()
    avp.install()
    with avp.install(replace=False):
        assert astra.use_cuda() == has_gpu
    assert snapshot() == hooked != before
    astra.set_gpu_index([0, 1])
    assert astra.use_cuda()
    assert astra.get_gpu_info().startswith("GPU #")
    avp.uninstall()
    assert (snapshot(), astra.plugin.get_registered()) == (before, registered)


def test_threads_may_switch_and_run_at_once():
    before, barrier = snapshot(), threading.Barrier(4)

    def work(_):
        barrier.wait()
        for _ in range(5):
            with avp.install():
                scene = Scene(*small_cone())
                scene.run("SIRT", 2)
                assert_close(scene.result, avp.sirt(scene.A, scene.y, 2).x, 1e-4)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert snapshot() == before


@pytest.mark.parametrize("version", ["1.9.9", "2.3.1", "2.6.0", "3.0"])
def test_other_releases_are_refused(version, monkeypatch):
    monkeypatch.setattr(astra, "__version__", version)
    with pytest.raises(RuntimeError, match=f"2.4 to 2.5, not {version}"):
        avp.install()


@pytest.mark.parametrize("geometry", [small_fan(), small_cone()], ids=["2D", "3D"])
@pytest.mark.parametrize("name", ["SIRT", "CGLS", "NAG"])
def test_plugins_need_no_patching(name, geometry):
    before, scene = snapshot(), Scene(*geometry)
    astra.plugin.register(getattr(plugins, name))
    bounded = name != "CGLS"
    algorithm = scene.create(f"VOLUME-{name}", **{"MaxConstraint": 0.6} if bounded else {})
    for _ in range(3):
        astra.algorithm.run(algorithm, 1)
    expected = FUNCTIONS[name](scene.A, scene.y, 3, **{"upper": 0.6} if bounded else {})
    assert_close(scene.result, expected.x, 1e-4)
    assert astra.algorithm.get_plugin_object(algorithm).residual_norm() == pytest.approx(
        expected.residuals[-1], rel=1e-3
    )
    assert snapshot() == before


@pytest.mark.parametrize(("package", "scale"), [("pylops", 1), ("deepinv", 2)])
def test_one_slice_s_back_projection_suits_its_client(package, scale):
    pg, flat = (
        astra.create_proj_geom(*start, 24, circle(9), 40, 40)
        for start in (("cone", 1, 1, 1), ("fanflat", 1))
    )
    client = {"__name__": f"{package}.ct", "astra": astra, "pg": pg}
    y = np.random.default_rng(0).random((9, 24), np.float32)
    with avp.install():
        made = eval("astra.create_projector('cuda3d', pg, astra.create_vol_geom(8, 8, 1))", client)
        back = astra.OpTomo(made).BP(y[None])
    adjoint = avp.VolumeProjector(flat, astra.create_vol_geom(8, 8)).T(y)
    assert_close(np.flipud(back[0]), scale * adjoint, 1e-4)


def test_cgls_goes_on_from_a_volume_that_the_script_changed(scene):
    astra.algorithm.run(algorithm := scene.create("CGLS"), 2)
    scene.result[...] = 0.3
    astra.algorithm.run(algorithm, 2)
    assert_close(scene.result, avp.cgls(scene.A, scene.y, 2, x0=0.3).x, 1e-4)
