"""Phantoms, pictures and short reprs: what a user wants in the first five minutes."""

import astra
import h5py
import numpy as np
import pytest
from analytic import turn
from checks import assert_close
from matplotlib.figure import Figure

import astra_volproj as avp
from astra_volproj import phantoms
from astra_volproj.phantoms import Ellipsoid

CONE = astra.create_proj_geom("cone", 2, 2, 20, 28, turn(7), 60, 60)
GRID = astra.create_vol_geom(16, 20, 12)
VOLUME = np.random.default_rng(0).random((12, 16, 20), np.float32)
VECTORS = astra.geom_2vec(CONE)["Vectors"]
SCANS = {
    "parallel": astra.create_proj_geom("parallel", 1, 28, turn(7)),
    "fan": astra.create_proj_geom("fanflat", 2, 28, turn(7), 60, 60),
    "source inside": astra.create_proj_geom("fanflat", 2, 28, turn(7), 5, 60),
    "parallel3d": astra.create_proj_geom("parallel3d", 1, 1, 20, 28, turn(7)),
    "cone": CONE,
    "cylinder": {**astra.geom_2vec(CONE), "type": "cyl_cone_vec"}
    | {"Vectors": np.c_[VECTORS, np.full(7, 40)]},
}


def grid_for(proj_geom):
    dimensions, count = (3, 48) if "DetectorRowCount" in proj_geom else (2, 192)
    return astra.create_vol_geom(*[count] * dimensions, *[-10, 10] * dimensions)


def test_a_ball_s_chords():
    scan = astra.create_proj_geom("parallel", 1, 12, turn(4))
    offsets = np.arange(12) - 5.5 - np.array([2, 1, -2, -1])[:, None]
    found = phantoms.project([Ellipsoid(0.5, (2, 1, 0), (3, 3, 3))], scan, rays=1)
    assert_close(found, np.sqrt(np.maximum(9 - offsets**2, 0)), 1e-6)


@pytest.mark.filterwarnings("ignore:part of the volume")
@pytest.mark.parametrize("name", SCANS)
def test_projections_agree_with_the_projector_on_a_fine_grid(name):
    shapes = [Ellipsoid(1, (1, -2, 1), (8, 5, 6), 0.5), Ellipsoid(2, (-3, 2, 0), (2, 3, 4))]
    A = avp.VolumeProjector(SCANS[name], grid_for(SCANS[name]))
    expected, found = (
        A(phantoms.sample(shapes, A.vol_geom, 2)),
        phantoms.project(shapes, A.proj_geom),
    )
    assert np.linalg.norm(found - expected) < 0.015 * np.linalg.norm(expected)


def test_shepp_and_logan_s_head_is_astra_s():
    theirs = astra.data2d.shepp_logan(grid := astra.create_vol_geom(256, 256))[1]
    ours = phantoms.sample(phantoms.shepp_logan(128), grid, 1)
    assert np.mean(abs(ours - theirs) > 1e-5) < 0.001


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Ellipsoid(1, (0, 0), (1, 1, 1)), "centre must have x, y and z"),
        (lambda: Ellipsoid(1, (0, 0, 0), (1, 0, 1)), "radii"),
        (lambda: phantoms.nut(-1), "radius"),
        (lambda: phantoms.project(VOLUME, CONE), "list of Ellipsoids"),
        (lambda: phantoms.project(phantoms.nut, CONE), "list of Ellipsoids"),
        (lambda: phantoms.project(phantoms.nut(1), CONE, 0), "rays"),
        (lambda: avp.plot_result(VOLUME[None]), "not a batch"),
        (lambda: avp.plot_result(VOLUME.T, GRID), "vol_geom describes"),
        (lambda: avp.plot_result(7), "needs its vol_geom"),
        (lambda: avp.plot_result(VOLUME, figure="a.png"), "Matplotlib's"),
        (lambda: avp.plot_geometry(CONE, view=7), "view"),
        (lambda: avp.plot_geometry(SCANS["fan"], GRID), "2D"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_results_print_on_one_line():
    result = avp.Result(VOLUME, np.array([3, 0.123456]), True)
    assert repr(result) == "<Result (12, 16, 20): 2 iterations, residual 0.1235, converged>"
    chosen = {"lam": 0.02, "blur": 0, "supersample": (), "padding": (), "summary": ""}
    expected = "<MbirResult (16, 20): 0 iterations, lam 0.02, blur 0>"
    assert repr(avp.MbirResult(VOLUME[0], np.zeros(0), **chosen)) == expected


def assert_shows_the_middle_slices(figure):
    cuts = VOLUME[6], VOLUME[:, 8], VOLUME[:, :, 10]
    for panel, cut in zip(figure.axes, cuts, strict=False):
        assert_close(np.asarray(panel.images[0].get_array()), cut, 0)


def test_a_result_s_slices_and_residuals():
    figure = avp.plot_result(avp.Result(VOLUME, np.array([3.0, 2, 1.5])), GRID)
    assert_shows_the_middle_slices(figure)
    assert list(figure.axes[0].images[0].get_extent()) == [-10, 10, 8, -8]
    assert figure.axes[3].lines[0].get_xydata().tolist() == [[1, 3], [2, 2], [3, 1.5]]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_volume_in_a_file_behind_an_id_or_in_the_caller_s_figure(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        assert_shows_the_middle_slices(avp.plot_result(file.create_dataset("x", data=VOLUME)))
    own = Figure()
    assert avp.plot_result(astra.data3d.create("-vol", GRID, VOLUME), GRID, figure=own) is own
    assert_shows_the_middle_slices(own)


def test_a_volume_on_a_gpu(cupy):
    assert_shows_the_middle_slices(avp.plot_result(cupy.asarray(VOLUME)))


def test_a_tensor_with_a_gradient():
    tensor = pytest.importorskip("torch").tensor(VOLUME, requires_grad=True)
    assert_shows_the_middle_slices(avp.plot_result(tensor))


def test_one_bright_voxel_shows_among_nans():
    image = np.zeros((64, 64))
    image[3, 4], image[5] = 2, np.nan
    assert avp.plot_result(image).axes[0].images[0].get_clim() == (0, 2)


def points_of(panel, label):
    [line] = [line for line in panel.lines if line.get_label() == label]
    return line.get_xydata()


def test_the_drawing_has_astra_s_vectors():
    source, centre, u, v = VECTORS[2].reshape(4, 3)
    above, side, _ = avp.plot_geometry(CONE, GRID, view=2).axes
    first = centre - 13.5 * u - 9.5 * v
    assert points_of(above, "source")[0] == pytest.approx(source[:2])
    assert points_of(above, "first detector pixel")[0] == pytest.approx(first[:2])
    assert points_of(side, "first detector pixel")[0] == pytest.approx(first[[0, 2]])
    assert points_of(above, "first voxel")[0] == pytest.approx([-9.5, -7.5])
    assert above.texts[0].xy == pytest.approx(VECTORS[3, :2])


@pytest.mark.parametrize("name", ["cone", "parallel3d"])
def test_the_first_voxel_s_shadow_is_where_the_projector_puts_it(name):
    x = np.zeros(VOLUME.shape)
    x[0, 0, 0] = 1
    shadow = avp.VolumeProjector(SCANS[name], GRID)(x)[:, 3]
    row, column = np.indices(shadow.shape).reshape(2, -1) @ shadow.ravel() / shadow.sum()
    mark = avp.plot_geometry(SCANS[name], GRID, view=3).axes[2].lines[-1].get_xydata()[0]
    assert mark == pytest.approx([column, row], abs=0.1)


@pytest.mark.parametrize("name", SCANS)
def test_every_geometry_is_drawn_within_its_panel(name):
    for grid in (None, grid_for(SCANS[name])):
        above = avp.plot_geometry(SCANS[name], grid, view=-1).axes[0]
        points = points_of(above, "detector")
        assert all(above.viewLim.contains(*point) for point in points)
