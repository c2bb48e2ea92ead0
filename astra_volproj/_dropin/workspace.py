"""Finds the arrays behind ASTRA's data ids, and the projectors for its geometries."""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import astra
import numpy as np

from .._backends import libraries
from .._backends.arrays import Array
from .._backends.choice import Device, choose_backend
from .._backends.cuda.runtime import load_cupy
from .._fbp.choice import measured_weights
from .._fbp.method import Method
from .._fbp.operator import Operator
from .._geometry.fields import Geometry
from .._geometry.grid import Grid, read_grid
from .._geometry.joseph import joseph_plan
from .._geometry.scan import Scan, read_scan
from .._projectors.models import PlannedProjector, plan_for
from .._projectors.operands import as_array, check_shape
from .hooks import original

_CACHED_SETUPS = 16


@dataclass(eq=False)
class Setup:
    """A pair of geometries, and what has been prepared for it."""

    scan: Scan
    grid: Grid
    device: Device
    threads: int | None
    sliced: bool = False  # a 2D problem, held in 3D arrays of one slice and one row
    joseph_rays: int = 0  # if it models ASTRA's CUDA pair, and is not exact
    _filtered: dict[bool | None, Operator] = field(default_factory=dict)

    @cached_property
    def projector(self) -> PlannedProjector:
        if self.joseph_rays:
            plan = joseph_plan(self.scan, self.grid, self.joseph_rays)
        else:
            plan = plan_for(self.scan, self.grid, "chord")
        return PlannedProjector(plan, self.device, self.threads)

    def filtered(self, short_scan: bool | None) -> Operator:
        if short_scan not in self._filtered:
            weights = measured_weights(self.scan, short_scan)
            method = Method(self.scan, self.grid, weights, extends=False)
            self._filtered[short_scan] = Operator(method, self.device, self.threads)
        return self._filtered[short_scan]

    def volume(self, array: Array, name: str = "the volume") -> Array:
        return self._checked(array, self.grid.shape, name)

    def projections(self, array: Array, name: str = "the projections") -> Array:
        return self._checked(array, self.scan.shape, name)

    def _checked(self, array: Array, shape: tuple[int, ...], name: str) -> Array:
        check_shape(array.shape, (1,) * self.sliced + shape, name, "in ASTRA's order")
        return array[0] if self.sliced else array


@dataclass(frozen=True)
class Data:
    """A data id. Its array is fetched for each use, since the id may have been deleted."""

    id: int
    manager: Any
    linked: Mapping[int, Any]

    @property
    def geometry(self) -> Geometry:
        return self.manager.get_geometry(self.id)

    @property
    def owner(self) -> Any:
        """The GPU array that it is linked to, if any."""
        return self.linked.get(self.id)

    @property
    def array(self) -> Array:
        return self.manager.get_shared(self.id) if self.owner is None else foreign_array(self.owner)


class Workspace:
    def __init__(self, device: Device = "auto", threads: int | None = None) -> None:
        self.device, self.threads = device, threads
        self.gpus: list[int] = []  # from astra.set_gpu_index
        self.linked: dict[int, Any] = {}  # GPU arrays by data id; ASTRA does not hand them back
        self.one_slice: set[int] = set()  # projectors that asked for 2d_weighting
        self.volume_projectors: set[int] = set()
        # Whether all other projectors are the Joseph model, and the rays that some asked for.
        self.models_cuda = False
        self.rays: dict[int, int] = {}
        self._setups: OrderedDict[Hashable, Setup] = OrderedDict()
        self._lock = threading.Lock()

    def data(self, data_id: int, name: str) -> Data:
        if (kind := kind_of(data_id)).startswith("data"):
            return Data(data_id, getattr(astra, kind), self.linked)
        raise ValueError(f"{name} is {data_id}, which is not a live data id: was it deleted?")

    def geometries(self, projector_id: int) -> tuple[Geometry, Geometry]:
        manager = {"projector2d": astra.projector, "projector3d": astra.projector3d}.get(
            kind_of(projector_id)
        )
        if manager is None:
            raise ValueError(f"{projector_id} is not a live projector id: was it deleted?")
        return manager.projection_geometry(projector_id), manager.volume_geometry(projector_id)

    def setup(
        self,
        proj_geom: Geometry,
        vol_geom: Geometry,
        projector_id: int | None = None,
        gpu: int | None = None,
    ) -> Setup:
        device, asked = self._device(gpu), projector_id in self.one_slice
        exact = not self.models_cuda or projector_id in self.volume_projectors
        rays = 0 if exact else self.rays.get(projector_id or 0, 1)
        key = _hashable([proj_geom, vol_geom, device, self.threads, asked, rays])
        with self._lock:
            if key not in self._setups:
                scan, grid = read_scan(proj_geom), read_grid(vol_geom)
                setup = Setup(scan, grid, device, self.threads, joseph_rays=rays)
                # ASTRA's own rays stay within one slice.
                flat = (exact or asked) and _stands_for_2d(scan, grid, asked)
                self._setups[key] = _as_2d(setup) if flat else setup
                if len(self._setups) > _CACHED_SETUPS:
                    self._setups.popitem(last=False)
            self._setups.move_to_end(key)
            return self._setups[key]

    def forget_setups(self) -> None:
        with self._lock:
            self._setups.clear()

    def _device(self, gpu: int | None) -> Device:
        gpus = [index for index in (self.gpus if gpu is None or gpu < 0 else [gpu]) if index >= 0]
        if self.device != "auto" or not gpus or choose_backend("auto", None).name == "cpu":
            return self.device
        return [f"cuda:{index}" for index in gpus]


def kind_of(object_id: int) -> str:
    """Which manager holds a projector or data id, such as "data2d"; empty if none does."""
    for kind, probe in (
        ("projector2d", "is_cuda"),
        ("projector3d", "is_cuda"),
        ("data3d", "dimensions"),
        ("data2d", "get_geometry"),
    ):
        try:
            original(kind.replace("projector2d", "projector") + "_c", probe)(object_id)
        except astra.log.AstraError:
            continue
        return kind
    return ""


def ordered_with(*owners: Any) -> AbstractContextManager[None]:
    """Orders our work with that of the library that these GPU arrays belong to."""
    if any(isinstance(owner, astra.pythonutils.GPULink) for owner in owners):
        return _whole_device()
    return libraries.ordered_with(*owners)


@contextmanager
def _whole_device() -> Iterator[None]:
    # A bare pointer names no stream.
    synchronize = load_cupy().cuda.runtime.deviceSynchronize
    synchronize()
    try:
        yield
    finally:
        synchronize()


def foreign_array(value: Any) -> Array:
    """The memory of a DLPack array or a GPULink, as a NumPy or CuPy array."""
    if not isinstance(value, astra.pythonutils.GPULink):
        if not hasattr(value, "__dlpack__"):
            raise TypeError(f"expected an array or a GPULink, not {type(value).__name__}")
        return as_array(value, "the array", 0)
    cupy = load_cupy()
    memory = cupy.cuda.UnownedMemory(value.ptr, value.pitch * value.y * value.z, value)
    strides = value.pitch * value.y, value.pitch, 4
    return cupy.ndarray(
        (value.z, value.y, value.x), np.float32, cupy.cuda.MemoryPointer(memory, 0), strides
    )


def _hashable(value: Any) -> Hashable:
    if isinstance(value, Mapping):
        return tuple((key, _hashable(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


def _stands_for_2d(scan: Scan, grid: Grid, asked: bool) -> bool:
    """One slice and one row, whose central rays stay level within the slice."""
    if scan.dimensions != 3 or len(grid.shape) != 3 or scan.rows != 1 or grid.shape[0] != 1:
        return False
    level = all(
        (abs(way[:, 2]) <= 1e-6 * np.linalg.norm(way, axis=1)).all() for way in (scan.beam, scan.u)
    )
    return asked or (
        level and bool((abs(scan.centre[:, 2] - grid.centres(2)) <= grid.edges[2] / 2).all())
    )


def _as_2d(setup: Setup) -> Setup:
    scan, grid, flat = setup.scan, setup.grid, np.array([1.0, 1, 0])
    kind, up = (
        "fanflat_vec" if scan.divergent else "parallel_vec",
        np.zeros_like(scan.v) + (1 - flat),
    )
    scan = replace(
        scan, type=kind, source=scan.source * flat, centre=scan.centre * flat, u=scan.u * flat, v=up
    )
    edges = grid.edges[[0, 1, 0]]
    grid = Grid(grid.shape[1:], np.array([*grid.corner[:2], -edges[2] / 2]), edges)
    return replace(setup, scan=scan, grid=grid, sliced=True)
