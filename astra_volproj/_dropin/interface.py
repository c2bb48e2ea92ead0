"""What ASTRA's functions do while the drop-in is installed."""

import functools
import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import astra
import numpy as np

from .._backends.choice import Device
from .._backends.cuda.runtime import is_on_gpu
from .._backends.libraries import write
from .._checks import whole_number
from .._fbp.filters import ramp
from .._geometry.scan import read_scan
from .config import Config, astra_errors
from .direct import Algorithm, Backward, Filtered, Forward, project
from .hooks import Function, hook, original
from .iterative import METHODS, Iterative
from .workspace import Workspace, foreign_array, kind_of, ordered_with

_ALGORITHMS: dict[str, Any] = {"FP": Forward, "BP": Backward, "FBP": Filtered, "FDK": Filtered}
_ALGORITHMS |= {name: functools.partial(Iterative, method) for name, method in METHODS.items()}
_NAME = re.compile(f"({'|'.join(_ALGORITHMS)})(3D)?(_CUDA)?")
_NOTICE = (
    "astra_volproj: there is no GPU, so ASTRA's CUDA projectors run on JosephProjector, "
    "a model of them that has never been checked on hardware"
)


class Interface:
    def __init__(self) -> None:
        self.replace, self._announced = True, False
        self.workspace = Workspace()
        self.algorithms: dict[int, Algorithm] = {}
        self.volume_projectors = self.workspace.volume_projectors
        self._astra_has_gpu = bool(original("astra_c", "use_cuda")())

    def configure(self, replace: bool, device: Device, threads: int | None) -> None:
        self.replace, self.workspace.device, self.workspace.threads = replace, device, threads
        self.workspace.models_cuda = not replace and not self._astra_has_gpu

    def hook_all(self) -> None:
        # Each is replaced by the method of its name.
        for module, names in {
            "algorithm_c": ["create", "run", "get_res_norm"],
            "projector_c": ["is_cuda", "matrix"],
            "experimental": ["direct_FPBP2D", "direct_FPBP3D", "do_composite", "accumulate_FDK"],
            "astra_c": ["use_cuda", "set_gpu_index", "get_gpu_info", "info"],
        }.items():
            for name in names:
                hook(module, name, astra_errors()(getattr(self, name.lower())))
        hook("algorithm_c", "info", self.list_algorithms)
        for module in ("projector_c", "projector3d_c"):
            hook(module, "create", astra_errors()(self.create_projector))
        for module in ("data2d_c", "data3d_c"):
            hook(module, "create", self.create_data)
        for module in (
            "algorithm_c",
            "projector_c",
            "projector3d_c",
            "data2d_c",
            "data3d_c",
            "astra_c",
        ):
            hook(module, "delete", functools.partial(self.delete, module))
            hook(module, "clear", functools.partial(self.clear, module))

    def close(self) -> None:
        # Without the drop-in these would turn into the CUDA projectors that hold their geometry.
        original("astra_c", "delete")(list(self.volume_projectors))

    def _takes(self, projector_id: int | None, cuda_algorithm: bool = False) -> bool:
        if projector_id in self.volume_projectors:
            return True
        if not self.replace:
            return self._models(cuda_algorithm or _is_cuda(projector_id))
        if not projector_id or kind_of(projector_id) != "projector2d":
            return True
        # A sparse matrix is the caller's own model. ASTRA's releases spell its type differently.
        return not astra.projector.projection_geometry(projector_id)["type"].startswith("sparse")

    def _models(self, on_cuda: bool) -> bool:
        """Whether the Joseph model stands in for ASTRA's GPU. The first time, it says so."""
        if not (on_cuda and self.workspace.models_cuda):
            return False
        if not self._announced:
            self._announced = True
            print(_NOTICE, file=sys.stderr)
        return True

    def create(self, real: Function, config: Any) -> int:
        if not isinstance(config, Mapping):
            return real(config)
        parsed = Config(config)
        match = _NAME.fullmatch(parsed.name)
        if not match or not self._takes(parsed.object_id("ProjectorId"), bool(match[3])):
            built_in = parsed.name not in astra.plugin.get_registered()
            # Without a GPU, ASTRA would kill the interpreter or leave zeros.
            if built_in and "_CUDA" in parsed.name and not self._astra_has_gpu:
                raise RuntimeError(f"{parsed.name} is ASTRA's own, and needs a GPU")
            return real(config)
        algorithm = _ALGORITHMS[match[1]](parsed, self.workspace)
        parsed.warn_of_unused()
        # ASTRA never reuses an id, so a deleted object's id is ours to keep.
        algorithm_id = astra.data2d.create("-vol", {"GridRowCount": 1, "GridColCount": 1})
        original("data2d_c", "delete")(algorithm_id)
        self.algorithms[algorithm_id] = algorithm
        return algorithm_id

    def run(self, real: Function, i: int, iterations: int = 0) -> None:
        if not (algorithm := self.algorithms.get(i)):
            return real(i, iterations)
        with ordered_with(algorithm.projections.owner, algorithm.volume.owner):
            algorithm.run(int(iterations))

    def get_res_norm(self, real: Function, i: int) -> float:
        algorithm = self.algorithms.get(i)
        return algorithm.residual_norm() if algorithm else real(i)

    def _row(self, algorithm_id: int) -> str:
        return f"{algorithm_id} \tv     {self.algorithms[algorithm_id].name} (astra_volproj)"

    def list_algorithms(self, real: Function) -> None:
        real()
        for algorithm_id in list(self.algorithms):
            print(self._row(algorithm_id))

    def info(self, real: Function, ids: Any) -> None:
        for object_id in _listed(ids):
            if object_id in self.algorithms:
                print(f"algorithm\t{self._row(object_id)}")
            else:
                real(object_id)

    def create_projector(self, real: Function, config: Any) -> int:
        if not isinstance(config, Mapping):
            return real(config)
        kernel, exact = Config(config).get("ProjectionKernel"), config.get("type") == "volume"
        if kernel == "sum_square_weights" and (exact or self.replace):
            raise ValueError(
                "the exact projector has no sum_square_weights kernel: use A.matrix().power(2)"
            )
        if exact:
            # One of ASTRA's projectors holds the geometry, and never projects.
            scan = read_scan(config.get("ProjectionGeometry"))  # type: ignore[arg-type]
            holder = (
                "cuda"
                if astra.astra.has_feature("cuda")
                else "line_fanflat"
                if scan.divergent
                else "line"
            )
            real = original("projector_c" if scan.dimensions == 2 else "projector3d_c", "create")
            config = {**config, "type": holder if scan.dimensions == 2 else "cuda3d"}
        rays = Config(config).number("DetectorSuperSampling", 1)
        projector_id = real(config)
        if rays > 1:
            self.workspace.rays[projector_id] = min(int(rays), 128)
        if exact:
            self.volume_projectors.add(projector_id)
        if kernel == "2d_weighting":
            self.workspace.one_slice.add(projector_id)
        return projector_id

    def is_cuda(self, real: Function, i: int) -> bool:
        return real(i) and i not in self.volume_projectors

    def matrix(self, real: Function, i: int) -> int:
        if not self._takes(i):
            return real(i)
        setup = self.workspace.setup(*self.workspace.geometries(i), i)
        return astra.matrix.create(setup.projector.matrix(dtype=np.float32))

    def create_data(
        self, real: Function, datatype: str, geometry: Any, data: Any = None, link: bool = False
    ) -> int:
        data_id = real(datatype, geometry, data, link)
        if link and (is_on_gpu(data) or isinstance(data, astra.pythonutils.GPULink)):
            self.workspace.linked[data_id] = data
        return data_id

    def delete(self, module: str, real: Function, ids: Any) -> None:
        ids = _listed(ids)
        real(ids)
        if module in ("algorithm_c", "astra_c"):
            for object_id in ids:
                self.algorithms.pop(object_id, None)
        self._forget_deleted(ids)

    def clear(self, module: str, real: Function) -> None:
        real()
        if module == "algorithm_c":
            self.algorithms.clear()
        self.workspace.forget_setups()
        self._forget_deleted(self._noted_ids())

    def _noted_ids(self) -> set[int]:
        workspace = self.workspace
        return {*workspace.linked, *workspace.one_slice, *workspace.rays, *self.volume_projectors}

    def _forget_deleted(self, ids: Iterable[int]) -> None:
        for object_id in self._noted_ids().intersection(ids):
            if not kind_of(object_id):
                self.workspace.linked.pop(object_id, None)
                self.workspace.rays.pop(object_id, None)
                self.workspace.one_slice.discard(object_id)
                self.volume_projectors.discard(object_id)

    def direct_fpbp2d(self, real: Function, projector_id: int, vol: Any, proj: Any, t: str) -> None:
        self.direct_fpbp3d(
            lambda *_: real(projector_id, vol, proj, t), projector_id, vol, proj, 1, t
        )

    def direct_fpbp3d(
        self, real: Function, projector_id: int, vol: Any, proj: Any, mode: int, t: str
    ) -> None:
        if not self._takes(projector_id):
            return real(projector_id, vol, proj, mode, t)
        setup = self.workspace.setup(*self.workspace.geometries(projector_id), projector_id)
        with ordered_with(vol, proj):
            project(setup, foreign_array(vol), foreign_array(proj), _is_backward(t), _adds(mode))

    def do_composite(
        self, real: Function, projector_id: int, vol_ids: Any, proj_ids: Any, mode: int, t: str
    ) -> None:
        if not self._takes(projector_id):
            return real(projector_id, vol_ids, proj_ids, mode, t)
        self.workspace.geometries(projector_id)
        backward, adds = _is_backward(t), _adds(mode)
        volumes = [self.workspace.data(i, "a volume id") for i in vol_ids]
        projections = [self.workspace.data(i, "a projection id") for i in proj_ids]
        for v, volume in enumerate(volumes):
            for p, data in enumerate(projections):
                setup = self.workspace.setup(data.geometry, volume.geometry, projector_id)
                with ordered_with(volume.owner, data.owner):
                    project(
                        setup,
                        volume.array,
                        data.array,
                        backward,
                        adds or (p if backward else v) > 0,
                    )

    def accumulate_fdk(self, real: Function, projector_id: int, vol_id: int, proj_id: int) -> None:
        if not self._takes(projector_id):
            return real(projector_id, vol_id, proj_id)
        self.workspace.geometries(projector_id)
        volume, data = (
            self.workspace.data(vol_id, "vol_id"),
            self.workspace.data(proj_id, "proj_id"),
        )
        setup = self.workspace.setup(data.geometry, volume.geometry, projector_id)
        operator = setup.filtered(None)
        with ordered_with(volume.owner, data.owner):
            x = operator(setup.projections(data.array), ramp(operator.method.length, "ram-lak", 1))
            write(setup.volume(volume.array), x, add=True)

    def use_cuda(self, real: Function) -> bool:
        return self.replace or real()

    def set_gpu_index(self, real: Function, idx: Any, memory: int = 0) -> None:
        self.workspace.gpus = [int(index) for index in _listed(idx)]
        if self._astra_has_gpu or not self.replace:
            real(idx, memory)

    def get_gpu_info(self, real: Function, idx: int = -1) -> str:
        if self._astra_has_gpu or not self.replace:
            return real(idx)
        return f"GPU #{max(idx, 0)}: none; astra_volproj stands in for it"


def _is_cuda(projector_id: int | None) -> bool:
    kind = kind_of(projector_id) if projector_id else ""
    return kind == "projector3d" or (
        kind == "projector2d" and bool(original("projector_c", "is_cuda")(projector_id))
    )


def _listed(ids: Any) -> list[Any]:
    return list(ids) if np.iterable(ids) else [ids]


def _is_backward(direction: str) -> bool:
    if direction not in ("FP", "BP"):
        raise ValueError(f"the operation must be 'FP' or 'BP', not {direction!r}")
    return direction == "BP"


def _adds(mode: int) -> bool:
    return whole_number(mode, "mode (0 adds, 1 overwrites)", 0, 1) == 0
