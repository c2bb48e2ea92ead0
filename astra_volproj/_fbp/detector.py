"""The flat, upright detector that filtering and back projection work on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._geometry.scan import Scan, detector_points, dot, unit
from .orbit import Numbers, Orbit, UnsuitableScanError
from .resampling import Resampling, ViewIndices

DISPLACED = 0.1  # of the detector's width; a smaller shift only corrects the centre
# Pixels that lie this close to an upright detector's, or to another view's, are taken for them.
_NEGLIGIBLE = 0.01
# A flat detector grows without bound towards rays at a right angle to its normal.
_WIDEST_COSINE = np.cos(np.radians(75))
# The corners and the middles of the edges, in the detector's width and height.
_OUTLINE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, 0], [1, 0], [0, -1], [0, 1]]) / 2


@dataclass(frozen=True, eq=False)
class Detector:
    """Its rows run across the axis. Vectors are as `Orbit.in_view` gives them."""

    scan: Scan
    orbit: Orbit
    transposed: bool  # whether the caller's rows are its columns
    resampling: Resampling | None
    # (views, 4): the offsets of the real detector's low side, at its middle and its worse corner;
    # and of its high side, at its worse corner and at its middle.
    sides: Numbers
    window: Numbers  # the real detector's bottom and top in its middle, as rows of this one
    # (views, 3, 3), or (1, 3, 3) if all views are alike: the middle ray, or the middle's place for
    # parallel beams; a column's step; a row's.
    layout: Numbers

    @cached_property
    def height(self) -> float:
        """Of the window, at the axis."""
        return float(np.ptp(self.heights_at_axis(self.window)[0], axis=1).min())

    def rays(self, views: ViewIndices, columns: Numbers) -> Numbers:
        """As `layout`, for the middle row's pixels in these columns: (3, views or 1, columns)."""
        middle, u, _ = self.layout_of(views).transpose(1, 2, 0)[..., None]
        return middle + (columns - (self.scan.columns - 1) / 2) * u

    def layout_of(self, views: ViewIndices) -> Numbers:
        return self.layout if len(self.layout) == 1 else self.layout[views]

    def offsets(self, rays: Numbers) -> Numbers:
        """How far rays pass from the axis: the fan angle, or the distance for parallel beams.

        The line is measured again at the opposite offset, pi less twice the fan angle further on.
        """
        return _offsets(self.scan, rays)

    def heights_at_axis(self, rows: Numbers) -> tuple[Numbers, Numbers]:
        """Where the planes of these row edges meet the axis, and their slopes: (views, rows)."""
        scan, orbit = self.scan, self.orbit
        beam = orbit.in_view(scan.beam)
        up = (rows - scan.rows / 2) * (scan.v @ orbit.axis)[:, None]
        if not scan.divergent:
            return orbit.heights[:, None] + up, 0 * up + beam[:, 2:] / beam[:, 1:2]
        slopes = (beam[:, 2:] + up) / beam[:, 1:2]
        return orbit.heights[:, None] + slopes * orbit.radius[:, None], slopes


def upright_detector(scan: Scan, orbit: Orbit) -> Detector:
    """The scan's own, if that is upright."""
    u, v = _seen_from_the_front(scan, orbit)
    # Filtering runs along whichever side of the detector lies across the axis.
    transposed = scan.radius is None and bool(abs(unit(u)[0, 0]) < abs(unit(v)[0, 0]))
    if transposed := transposed and scan.dimensions == 3:
        scan = replace(scan, rows=scan.columns, columns=scan.rows, u=scan.v, v=scan.u)
        u, v = v, u
    outline = _outline(scan, orbit)
    resampling, window = None, np.array([0.0, scan.rows])
    if scan.dimensions == 2:
        upright = scan
    elif _is_upright(scan, orbit, u, v):
        along = (scan.v @ orbit.axis)[:, None] * orbit.axis
        upright = replace(scan, u=scan.u - (scan.u @ orbit.axis)[:, None] * orbit.axis, v=along)
    else:
        upright, window = _facing_the_axis(scan, orbit, outline, u, v)
        resampling = Resampling(scan, upright)
    sides = _sides(scan, outline)
    return Detector(upright, orbit, transposed, resampling, sides, window, _layout(upright, orbit))


def own_detector(scan: Scan, orbit: Orbit) -> Detector:
    """The scan's flat detector, upright or not."""
    sides, window = _sides(scan, _outline(scan, orbit)), np.array([0.0, scan.rows])
    return Detector(scan, orbit, False, None, sides, window, _layout(scan, orbit))


def _sides(scan: Scan, outline: Numbers) -> Numbers:
    offsets = _offsets(scan, np.moveaxis(outline, -1, 0))
    corners, middles = np.sort(offsets[:, :4]), np.sort(offsets[:, 4:])
    return np.c_[middles[:, 0], corners[:, 1:3], middles[:, 3]]


def _offsets(scan: Scan, rays: Numbers) -> Numbers:
    return np.arctan2(rays[0], abs(rays[1])) if scan.divergent else rays[0]


def _seen_from_the_front(scan: Scan, orbit: Orbit) -> list[Numbers]:
    """u and v, moved along the middle ray into the plane that faces the axis: (sideways, up)."""
    beam = orbit.in_view(scan.beam)
    if not (abs(unit(beam)[:, 1]) > 1e-6).all():
        raise UnsuitableScanError("a detector that faces the axis of rotation")
    steps = orbit.in_view(scan.u), orbit.in_view(scan.v)
    return [(step - step[:, 1:2] / beam[:, 1:2] * beam)[:, ::2] for step in steps]


def _is_upright(scan: Scan, orbit: Orbit, u: Numbers, v: Numbers) -> bool:
    if scan.radius is not None:
        return False
    width, height = abs(u[:, 0]), abs(v[:, 1])
    rise = np.maximum(abs(u[:, 1]), abs(scan.u @ orbit.axis)) * scan.columns / 2
    lean = np.linalg.norm(np.cross(scan.v, orbit.axis), axis=1) * scan.rows / 2
    return bool(((rise <= _NEGLIGIBLE * height) & (lean <= _NEGLIGIBLE * width)).all())


def _outline(scan: Scan, orbit: Orbit) -> Numbers:
    """(views, 8, 3): rays to the outline, or its places for parallel beams."""
    across, up = (_OUTLINE * (scan.columns, scan.rows)).T
    middles = scan.beam if scan.divergent else scan.centre - orbit.centre
    return orbit.in_view(detector_points(scan, across, up, middles))


def _facing_the_axis(
    scan: Scan, orbit: Orbit, outline: Numbers, u: Numbers, v: Numbers
) -> tuple[Scan, Numbers]:
    """One through the real detector's middle, with pixels like those there, and its window."""
    beam = orbit.in_view(scan.beam)[:, None]
    if scan.divergent:
        inward = outline[..., 1] * np.sign(beam[..., 1])
        if not (inward > _WIDEST_COSINE * np.linalg.norm(outline[..., :2], axis=2)).all():
            raise UnsuitableScanError("rays within 75° of the way from the source to the axis")
        places = outline * (beam[..., 1:2] / outline[..., 1:2]) - beam
    else:
        places = outline - orbit.in_view(scan.centre - orbit.centre)[:, None]
        places -= places[..., 1:2] / beam[..., 1:2] * beam
    # A step sideways or up passes one real pixel, whichever way those lie.
    pitches = np.median(1 / np.linalg.norm(np.linalg.inv(np.stack([u, v], axis=2)), axis=1), axis=0)
    pitches *= np.where([u[0, 0] < 0, v[0, 1] < 0], -1, 1)
    pixels, counts = places[..., ::2] / pitches, np.array([scan.columns, scan.rows])
    # Whole pixels are added or taken, so that a slight tilt samples near the real pixels' centres.
    before = np.round(-pixels.min(axis=(0, 1)) - counts / 2).clip(1 - counts / 2).astype(int)
    after = np.round(pixels.max(axis=(0, 1)) - counts / 2).clip(1 - counts / 2).astype(int)
    columns, rows = map(int, counts + before + after)
    step, rise = pitches[0] * orbit.sideways, pitches[1] * orbit.axis + 0 * scan.v
    across, up = (after - before) / 2
    upright = Scan(
        "cone_vec" if scan.divergent else scan.type,
        rows,
        columns,
        scan.source,
        scan.centre + across * step + up * rise,
        step,
        rise,
    )
    middles = pixels[:, 4:, 1] - up + rows / 2
    return upright, np.array([middles.min(axis=1).max(), middles.max(axis=1).min()])


def _layout(scan: Scan, orbit: Orbit) -> Numbers:
    middle = scan.beam if scan.divergent else scan.centre - orbit.centre
    layout = orbit.in_view(np.stack([middle, scan.u, scan.v], axis=1))
    if not scan.divergent:
        layout[:, 0, 1:] = 0
    reach = abs(layout - layout[0]).max(axis=(0, 2)) @ (1, scan.columns, scan.rows)
    return layout[:1] if reach < _NEGLIGIBLE * np.sqrt(dot(scan.u, scan.u).min()) else layout
