"""Every ASTRA projection geometry, as vectors per view."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import one_of, positive_number
from .fields import Fields, Geometry

Vectors = NDArray[np.float64]

_FLAT = ("parallel", "parallel_vec", "fanflat", "fanflat_vec")
_SOLID = ("parallel3d", "parallel3d_vec", "cone", "cone_vec", "cyl_cone_vec")


@dataclass(frozen=True, eq=False)
class Scan:
    """The vectors have shape (views, 3). A 2D scan lies in z = 0 and has one row."""

    type: str
    rows: int
    columns: int
    source: Vectors  # or the rays' direction, for parallel beams
    centre: Vectors
    u: Vectors
    v: Vectors
    radius: NDArray[np.float64] | None = None  # of a cylindrical detector

    @property
    def dimensions(self) -> int:
        return 2 if self.type in _FLAT else 3

    @property
    def divergent(self) -> bool:
        return not self.type.startswith("parallel")

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.rows, len(self.source), self.columns)[-self.dimensions :]

    @property
    def beam(self) -> Vectors:
        """The direction of the ray through the detector's centre."""
        return self.centre - self.source if self.divergent else self.source

    def with_views(self, views: Any) -> "Scan":
        vectors = {name: getattr(self, name)[views] for name in ("source", "centre", "u", "v")}
        return replace(self, **vectors, radius=None if self.radius is None else self.radius[views])

    def mirrored_in_source(self) -> "Scan":
        """The scan whose rays are these rays' other halves, behind the source."""
        return replace(self, centre=2 * self.source - self.centre, u=-self.u, v=-self.v)

    def levelled(self, angle: float) -> "Scan":
        """The scan without those parts of its directions that turn them by less than `angle`."""

        def cleaned(vectors: Vectors) -> Vectors:
            return np.where(abs(unit(vectors)) <= angle, 0.0, vectors)

        source = self.source if self.divergent else cleaned(self.source)
        return replace(self, source=source, u=cleaned(self.u), v=cleaned(self.v))


def dot(a: Vectors, b: Vectors) -> NDArray[np.float64]:
    return np.sum(a * b, axis=-1)


def unit(a: Vectors) -> Vectors:
    return a / np.linalg.norm(a, axis=-1, keepdims=True)


def inward_normals(scan: Scan) -> Vectors:
    """Of the detectors, against the beam: the way in which a cylinder bends."""
    normals = unit(np.cross(scan.u, scan.v))
    return -np.sign(dot(normals, scan.beam))[:, None] * normals


def detector_points(scan: Scan, across: Any, up: Any, middles: Vectors | None = None) -> Vectors:
    """So many columns and rows from each detector's middle: (views, *their shape, 3).

    `middles` stand in for the scan's centres, for points as seen from somewhere else.
    """
    across, up = (part[..., None] for part in np.broadcast_arrays(across, up))
    each_view = (slice(None), *[None] * (across.ndim - 1))
    u, v = scan.u[each_view], scan.v[each_view]
    points = (scan.centre if middles is None else middles)[each_view] + up * v
    if scan.radius is None:
        return points + across * u
    radius = scan.radius[:, None][each_view]
    angle = across * np.linalg.norm(u, axis=-1, keepdims=True) / radius
    sag = 2 * np.sin(angle / 2) ** 2 * inward_normals(scan)[each_view]
    return points + radius * (np.sin(angle) * unit(u) + sag)


def least_sine(a: Vectors, b: Vectors) -> NDArray[np.float64]:
    """The sine of the angle between vectors: the least along the first axis."""
    cross = np.cross(a, b)
    return np.sqrt(dot(cross, cross) / (dot(a, a) * dot(b, b)) + 1e-100).min(axis=0)


def read_scan(proj_geom: Geometry) -> Scan:
    return read_scan_and_copy(proj_geom)[0]


def read_scan_and_copy(proj_geom: Geometry) -> tuple[Scan, dict[str, Any]]:
    """The copy has the entries that count, in plain values."""
    fields = Fields(proj_geom, "proj_geom", "astra.create_proj_geom")
    kind = one_of(fields["type"], fields.label("type"), _FLAT + _SOLID)
    if kind in _FLAT:
        rows, columns = 1, fields.count("DetectorCount")
    else:
        rows, columns = fields.count("DetectorRowCount"), fields.count("DetectorColCount")
    read = _listed_vectors if kind.endswith("_vec") else _circular_vectors
    scan = Scan(kind, rows, columns, *read(fields, kind))
    _refuse_degenerate(scan)
    return scan, {"type": str(kind), **fields.taken}


def with_views(copy: dict[str, Any], views: NDArray[np.intp]) -> dict[str, Any]:
    if "Vectors" in copy:
        return copy | {"Vectors": copy["Vectors"][views]}
    return copy | {"ProjectionAngles": copy["ProjectionAngles"].ravel()[views]}


def vector_geometry(scan: Scan) -> dict[str, Any]:
    """ASTRA's dictionary for the scan."""
    vectors = (scan.source, scan.centre, scan.u, scan.v)[: scan.dimensions + 1]
    parts = [part[:, : scan.dimensions] for part in vectors]
    table = np.column_stack(parts if scan.radius is None else [*parts, scan.radius])
    counts = {"DetectorRowCount": scan.rows, "DetectorColCount": scan.columns}
    counts = {"DetectorCount": scan.columns} if scan.dimensions == 2 else counts
    return {"type": scan.type.removesuffix("_vec") + "_vec", **counts, "Vectors": table}


def _circular_vectors(fields: Fields, kind: str) -> list[Vectors]:
    angles = fields.array("ProjectionAngles")
    if angles.size != max(angles.shape, default=1):
        raise ValueError(f"ProjectionAngles must be a list of angles, not of shape {angles.shape}")
    sin, cos = np.sin(angles.ravel()), np.cos(angles.ravel())
    outward, across = np.stack([sin, -cos, 0 * sin], 1), np.stack([cos, sin, 0 * sin], 1)

    def spacing(key: str) -> float:
        return positive_number(fields.number(key), fields.label(key))

    width = spacing("DetectorWidth" if kind in _FLAT else "DetectorSpacingX")
    height = 1.0 if kind in _FLAT else spacing("DetectorSpacingY")
    source, detector = 1.0, 0.0
    if not kind.startswith("parallel"):
        source = fields.number("DistanceOriginSource")
        detector = fields.number("DistanceOriginDetector")
    up = np.tile([0.0, 0.0, height], (len(sin), 1))
    return [source * outward, -detector * outward, width * across, up]


def _listed_vectors(fields: Fields, kind: str) -> list[Vectors]:
    table = fields.array("Vectors")
    width = 6 if kind in _FLAT else 13 if kind == "cyl_cone_vec" else 12
    if table.ndim != 2 or table.shape[1] != width:
        raise ValueError(
            f"Vectors of a {kind} geometry have shape (views, {width}), not {table.shape}"
        )
    if kind in _FLAT:
        in_plane = np.pad(table.reshape(-1, 3, 2), [(0, 0), (0, 0), (0, 1)])
        return [*in_plane.swapaxes(0, 1), np.tile([0.0, 0.0, 1.0], (len(table), 1))]
    return [*np.split(table[:, :12], 4, axis=1), *table[:, 12:].T]


def refuse(faulty: NDArray[np.bool_] | np.bool_, fault: str) -> None:
    if faulty.any():
        raise ValueError(f"proj_geom is degenerate: in view {np.argmax(faulty)}, {fault}")


def _refuse_degenerate(scan: Scan) -> None:
    refuse(~scan.u.any(1) | ~scan.v.any(1), "a pixel has size zero: u and v must not vanish")
    refuse(
        ~scan.beam.any(1),
        "the source is on the detector" if scan.divergent else "the ray direction is zero",
    )
    sine = np.linalg.norm(np.cross(unit(scan.u), unit(scan.v)), axis=1)
    refuse(sine < 1e-12, "u and v are parallel: they must span the detector")
    refuse(
        abs(dot(unit(np.cross(unit(scan.u), unit(scan.v))), unit(scan.beam))) < 1e-12,
        f"the {'source lies' if scan.divergent else 'rays run'} in the detector's plane",
    )
    if scan.radius is not None:
        refuse(scan.radius <= 0, "the detector's radius must be positive")
        step = np.linalg.norm(scan.u, axis=1) / scan.radius
        refuse(
            (step >= np.pi) | (step * scan.columns > 2 * np.pi * (1 + 1e-6)),
            "the columns wrap around the cylinder: its radius is too small",
        )
