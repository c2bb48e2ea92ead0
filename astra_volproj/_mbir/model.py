"""What the scanner does to an image, as a product of the public operators."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import Array, Arrays
from .._geometry.fields import Geometry
from .._geometry.scan import Scan, vector_geometry
from .._operators.base import Operator
from .._operators.stages import Blur, Upsample
from .scanner import Cutout, Motion, split_pixels

MakeProjector = Callable[[Geometry, Geometry], Operator]

_SPLITS = {2: 3, 3: 2}  # parts to a pixel's edge, that the light is followed in; by dimensions
_TRIFLING_PIXELS = 1 << 24  # of those parts, that are held at once however small the scan is
_DARKEST = 60.0  # a line integral whose light float32 still holds


@dataclass(frozen=True, eq=False)
class ForwardModel:
    scan: Scan
    vol_geom: Geometry
    motion: Motion | None
    make: MakeProjector

    def operator(self, blur: float) -> Operator:
        """The mean of the line integrals, over each pixel and over the exposure."""
        return Blur(blur) @ self._sharp if blur else self._sharp

    def shortfall(self, arrays: Arrays, x: Array, blur: float, depth: float) -> Array:
        """How far the data fall below `operator`'s, since a detector takes the mean of the light.

        `depth` turns the data's unit into that of true line integrals.
        """
        split, parts = _SPLITS[self.scan.dimensions], []
        for _, projector in self._split_blocks:
            averaged = (self._mean(split) @ Blur(blur * split, projector.range)).forward
            depths = arrays.apply(projector.forward, x, None)
            depths = arrays.combine((depth, depths), out=depths, lower=-1.0, upper=_DARKEST)
            light = arrays.apply(averaged, arrays.xp.exp(-depths), None)
            parts.append((arrays.apply(averaged, depths, None) + arrays.xp.log(light)) / depth)
        order = np.argsort(np.concatenate([views for views, _ in self._split_blocks]))
        return arrays.take(arrays.xp.concatenate(parts, axis=-2), order, -2)

    @cached_property
    def _sharp(self) -> Operator:
        projector = self._projector(self.scan)
        return self._mean(1) @ projector if self.motion else projector

    @cached_property
    def _split_blocks(self) -> list[tuple[NDArray[np.intp], Operator]]:
        """Each is no larger than the scan. Views a block apart keep most of their families."""
        scan, whole = (
            split_pixels(self.scan, _SPLITS[self.scan.dimensions]),
            Cutout.whole(self.scan),
        )
        pixels = math.prod(scan.shape) * (self.motion.sub_views if self.motion else 1)
        count = math.ceil(pixels / max(math.prod(self.scan.shape), _TRIFLING_PIXELS))
        blocks = [whole.views[first::count] for first in range(min(count, len(whole.views)))]
        windows = (replace(Cutout.whole(scan), views=views) for views in blocks)
        return [(cutout.views, self._projector(cutout.of_scan(scan))) for cutout in windows]

    def _projector(self, scan: Scan) -> Operator:
        moved = self.motion.of(scan) if self.motion else scan
        return self.make(vector_geometry(moved), self.vol_geom)

    def _mean(self, split: int) -> Operator:
        sub_views = self.motion.sub_views if self.motion else 1
        factors = (split, sub_views, split)[-self.scan.dimensions :]
        return Upsample(factors).T / math.prod(factors)
