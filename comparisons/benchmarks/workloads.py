"""The benchmark's geometries, each a function of a scale, and RTK's projector pair."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import astra
import numpy as np
from scipy.spatial.transform import Rotation

Geometries = tuple[dict[str, Any], dict[str, Any]]


def circle(views: float) -> np.ndarray:
    return np.linspace(0, 2 * np.pi, max(round(views), 1), endpoint=False)


def golden(geometries: Geometries) -> Geometries:
    """The same scan at golden angles, no two of which share their weights."""
    proj_geom, vol_geom = geometries
    steps = np.arange(len(proj_geom["ProjectionAngles"]))
    return {**proj_geom, "ProjectionAngles": np.pi * (3 - 5**0.5) * steps % (2 * np.pi)}, vol_geom


def misaligned(geometries: Geometries, roll: float = 0) -> Geometries:
    """The detector shifted by 3.3 columns and 7.1 rows, and rolled by so many degrees."""
    proj_geom = astra.geom_2vec(geometries[0])
    vectors = proj_geom["Vectors"]
    if vectors.shape[1] == 6:
        vectors[:, 2:4] += 3.3 * vectors[:, 4:]
        return proj_geom, geometries[1]
    u, v = vectors[:, 6:9].copy(), vectors[:, 9:].copy()
    cos, sin = np.cos(np.radians(roll)), np.sin(np.radians(roll))
    vectors[:, 3:6] += 3.3 * u + 7.1 * v
    vectors[:, 6:9], vectors[:, 9:] = cos * u + sin * v, cos * v - sin * u
    return proj_geom, geometries[1]


def calibrated(geometries: Geometries) -> Geometries:
    """Each view's detector rolled and tipped by up to a degree, at random."""
    proj_geom, random = geometries[0], np.random.default_rng(0)
    for _, _, u, v in proj_geom["Vectors"].reshape(-1, 4, 3):
        _turn_detector(u, v, *random.uniform(-1, 1, 2))
    return geometries


def _turn_detector(u: np.ndarray, v: np.ndarray, roll: float, tip: float) -> None:
    normal = np.cross(u, v)
    turn = Rotation.from_rotvec(tip * u / np.linalg.norm(u), degrees=True)
    turn = turn * Rotation.from_rotvec(roll * normal / np.linalg.norm(normal), degrees=True)
    u[:], v[:] = turn.apply([u, v])


def flat(
    scale: float, kind: str = "fanflat", size: int = 512, views: int = 360, pixel: float = 2
) -> Geometries:
    size = round(size * scale)
    distances = [size * 1000 / 512] * 2 if kind == "fanflat" else []
    return (
        astra.create_proj_geom(
            kind, pixel, round(3 * size / pixel), circle(views * scale), *distances
        ),
        astra.create_vol_geom(size, size),
    )


def cone(
    scale: float,
    size: int = 128,
    views: int = 90,
    pixel: float = 2,
    distance: float = 500 / 128,
    slices: int | None = None,
) -> Geometries:
    """`distance`, to both the source and the detector, is in widths of the volume."""
    size = round(size * scale)
    columns = round(3 * size / pixel)
    rows = columns if slices is None else round(1.5 * slices) + 1
    return (
        astra.create_proj_geom(
            "cone", pixel, pixel, rows, columns, circle(views * scale), *[distance * size] * 2
        ),
        astra.create_vol_geom(size, size, slices or size),
    )


def tilted(scale: float) -> Geometries:
    """C3 with the detector rolled by 2 degrees and tipped by 5."""
    proj_geom, vol_geom = cone(scale)
    proj_geom = astra.geom_2vec(proj_geom)
    for _, _, u, v in proj_geom["Vectors"].reshape(-1, 4, 3):
        _turn_detector(u, v, 2, 5)
    return proj_geom, vol_geom


def helical(scale: float) -> Geometries:
    """Four turns along C3's volume, on a detector that sees a quarter of its height."""
    proj_geom, vol_geom = cone(scale, views=360)
    size = vol_geom["GridSliceCount"]
    proj_geom["ProjectionAngles"] = 4 * proj_geom["ProjectionAngles"]
    proj_geom = {**astra.geom_2vec(proj_geom), "DetectorRowCount": size // 4}
    vectors = proj_geom["Vectors"]
    vectors[:, [2, 5]] += np.linspace(-size / 2, size / 2, len(vectors))[:, None]
    return proj_geom, vol_geom


def cylindrical(scale: float) -> Geometries:
    """C3 on a cylinder about the source."""
    proj_geom, vol_geom = cone(scale)
    radius = 2 * proj_geom["DistanceOriginSource"]
    proj_geom = astra.geom_2vec(proj_geom)
    vectors = np.c_[proj_geom["Vectors"], np.full(len(proj_geom["Vectors"]), radius)]
    return {**proj_geom, "type": "cyl_cone_vec", "Vectors": vectors}, vol_geom


def parallel3d(scale: float) -> Geometries:
    size = round(128 * scale)
    return astra.create_proj_geom(
        "parallel3d", 1, 1, size, size * 3 // 2, circle(90 * scale)
    ), cone(scale)[1]


HEADLINE: dict[str, Callable[[float], Geometries]] = {
    "F2": flat,
    "P2": partial(flat, kind="parallel"),
    "C3": cone,
    "T3": tilted,
}


class Race(NamedTuple):
    ours: Callable[[float], Geometries]
    peer: str
    theirs: Callable[[float], Geometries]
    batch: tuple[int, ...] = ()


def _irregular_fan(scale: float) -> Geometries:
    return golden(flat(scale))


_R3 = partial(cone, views=96)

RACES = {
    "F2": Race(flat, "line_fanflat", flat),
    "F2s": Race(lambda scale: misaligned(flat(scale)), "line_fanflat", flat),
    "F2i": Race(_irregular_fan, "line_fanflat", flat),
    "F2b": Race(_irregular_fan, "line_fanflat", flat, (16,)),
    "P2": Race(HEADLINE["P2"], "linear", HEADLINE["P2"]),
    "C3": Race(cone, "RTK", cone),
    "T3": Race(tilted, "RTK", cone),
    "R3": Race(lambda scale: misaligned(_R3(scale)), "RTK", _R3),
    "R3i": Race(lambda scale: misaligned(golden(_R3(scale))), "RTK", _R3),
    "RT": Race(lambda scale: misaligned(_R3(scale), 0.3), "RTK", _R3),
    "RTi": Race(lambda scale: misaligned(golden(_R3(scale)), 0.3), "RTK", _R3),
    "RV": Race(lambda scale: calibrated(misaligned(golden(_R3(scale)))), "RTK", _R3),
}

# Each with the headline workload that it is compared to.
STRESS: dict[str, tuple[str, Callable[[float], Geometries]]] = {
    "2048²": ("F2", partial(flat, size=2048, views=240)),
    "256³, 180 views": ("C3", partial(cone, size=256, views=180)),
    "2D cell 4 × pixel": ("F2", partial(flat, pixel=0.5)),
    "2D cell ¼ × pixel": ("F2", partial(flat, pixel=8)),
    "voxel 4 × pixel": ("C3", partial(cone, pixel=0.5, views=30)),
    "voxel ¼ × pixel": ("C3", partial(cone, pixel=8)),
    "30° half cone": ("C3", partial(cone, distance=1.3)),
    "helical": ("C3", helical),
    "cylindrical": ("C3", cylindrical),
    "parallel3d": ("C3", parallel3d),
    "1 slice": ("C3", partial(cone, size=512, slices=1)),
    "2 slices": ("C3", partial(cone, size=512, slices=2)),
    "4 slices": ("C3", partial(cone, size=512, slices=4)),
    "8 slices": ("C3", partial(cone, size=512, slices=8)),
    "2D, one view": ("F2", partial(flat, views=1)),
    "one view": ("C3", partial(cone, views=1)),
}


def _rtk_scan(proj_geom: dict[str, Any], vol_geom: dict[str, Any]) -> tuple[Any, ...]:
    """RTK on one thread, and its geometry, volume and projections for a cone scan of a cube."""
    import itk

    rtk = itk.RTK
    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(1)
    geometry = rtk.ThreeDCircularProjectionGeometry.New()
    source = proj_geom["DistanceOriginSource"]
    for angle in np.degrees(proj_geom["ProjectionAngles"]):
        geometry.AddProjection(source, source + proj_geom["DistanceOriginDetector"], float(angle))

    def image(array: np.ndarray, pitch: float) -> Any:
        made = itk.image_from_array(array)
        made.SetSpacing([pitch] * 3)
        made.SetOrigin([-(count - 1) / 2 * pitch for count in array.shape[::-1]])
        return made

    rows, views, columns = astra.geom_size(proj_geom)
    random = np.random.default_rng(0)
    volume = image(random.random(astra.geom_size(vol_geom), np.float32), 1)
    projections = image(
        random.random((views, rows, columns), np.float32), proj_geom["DetectorSpacingX"]
    )
    return rtk, geometry, volume, projections


def _rtk_work(geometry: Any, *steps: tuple[Any, Any, Any]) -> Callable[[], object]:
    """Each step is a filter, what it adds to, and its data."""

    def work() -> None:
        for method, target, data in steps:
            step = method.New()
            step.InPlaceOff()
            step.SetInput(0, target)
            step.SetInput(1, data)
            step.SetGeometry(geometry)
            step.Update()

    work()
    return work


def rtk_fdk(*geometries: dict[str, Any]) -> Callable[[], object]:
    rtk, geometry, volume, projections = _rtk_scan(*geometries)
    return _rtk_work(
        geometry, (rtk.FDKConeBeamReconstructionFilter[type(volume)], volume, projections)
    )


def rtk_pair(*geometries: dict[str, Any]) -> Callable[[], object]:
    """RTK's Joseph projectors."""
    rtk, geometry, volume, projections = _rtk_scan(*geometries)
    kinds = type(volume), type(volume)
    return _rtk_work(
        geometry,
        (rtk.JosephForwardProjectionImageFilter[kinds], projections, volume),
        (rtk.JosephBackProjectionImageFilter[kinds], volume, projections),
    )
