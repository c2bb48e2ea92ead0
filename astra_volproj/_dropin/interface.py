"""What ASTRA's functions do while the drop-in is installed."""

import functools
import sys
from collections.abc import Mapping
from typing import Any

import astra
import numpy as np

from .._backends.choice import gpu_count
from .._backends.cuda.foreign import is_on_gpu
from .._checks import whole_number
from .._geometry.scan import read_scan
from .._limits import available_memory
from .clients import kernel_for_client
from .config import ERRORS, Config
from .direct import Algorithm, Backward, Forward, project
from .filtered import Filtered, accumulate_fdk
from .foreign import foreign_array, ordered_with
from .hooks import Function, hook, original
from .iterative import SOLVERS, Iterative
from .objects import Data, HeldProjector
from .settings import Settings
from .workspace import Workspace

_FAMILIES: dict[str, Any] = {"FP": Forward, "BP": Backward, "FBP": Filtered, "FDK": Filtered}
_FAMILIES |= {name: functools.partial(Iterative, method) for name, method in SOLVERS.items()}
_ALGORITHMS = {
    name + suffix: make
    for name, make in _FAMILIES.items()
    for suffix in ("", "3D", "_CUDA", "3D_CUDA")
}
_NOTICE = (
    "astra_volproj: there is no GPU, so ASTRA's CUDA projectors run on JosephProjector, "
    "a model of them that has been checked against their kernels on an emulated GPU"
)
_MANAGERS = ("algorithm_c", "projector_c", "projector3d_c", "data2d_c", "data3d_c", "astra_c")
_NO_PROJECTOR = -1  # for the functions that take their geometry from the data
_ONE_CELL = {"GridRowCount": 1, "GridColCount": 1}


class Interface:
    def __init__(self) -> None:
        self.replace, self._announced = True, False
        self.workspace = Workspace(hooked=True)
        self.objects = self.workspace.objects
        self.algorithms: dict[int, Algorithm] = {}

    @functools.cached_property
    def _astra_has_gpu(self) -> bool:
        """Asked late, since asking starts CUDA: a script may yet fork, or choose its devices."""
        return bool(original("astra_c", "use_cuda")())

    def configure(self, settings: Settings) -> None:
        self.replace, self.workspace.settings = settings.replace, settings
        self.workspace.models_cuda = not settings.replace and not self._astra_has_gpu

    def hook_all(self) -> None:
        # Each is replaced by the method of its name.
        for module, names in {
            "algorithm_c": ["create", "run", "get_res_norm"],
            "projector_c": ["is_cuda", "matrix"],
            "experimental": ["direct_FPBP2D", "direct_FPBP3D", "do_composite", "accumulate_FDK"],
            "astra_c": ["use_cuda", "set_gpu_index", "get_gpu_info", "info"],
        }.items():
            for name in names:
                hook(module, name, getattr(self, name.lower()), ERRORS)
        hook("algorithm_c", "info", self.list_algorithms)
        for module in ("projector_c", "projector3d_c"):
            hook(module, "create", functools.partial(self.create_projector, module), ERRORS)
        for module in ("data2d_c", "data3d_c"):
            hook(module, "create", functools.partial(self.create_data, module))
            hook(module, "change_geometry", self.change_geometry)
        for module in _MANAGERS:
            hook(module, "delete", functools.partial(self.delete, module))
            hook(module, "clear", functools.partial(self.clear, module))

    def close(self) -> None:
        # Without the drop-in these would turn into the CUDA projectors that hold their geometry.
        known = list(self.objects.known.values())
        original("astra_c", "delete")(
            [found.id for found in known if isinstance(found, HeldProjector) and found.exact]
        )

    def _takes(self, projector_id: int | None, cuda_algorithm: bool = False) -> bool:
        projector = self.objects.find(projector_id) if projector_id else None
        if not isinstance(projector, HeldProjector):
            return self.replace or self._models(cuda_algorithm)
        if projector.exact:
            return True
        if not self.replace:
            return self._models(cuda_algorithm or projector.on_cuda)
        return not projector.is_matrix  # which is the caller's own model

    def _models(self, on_cuda: bool) -> bool:
        """Whether the Joseph model stands in for ASTRA's GPU. The first time, it says so."""
        if not (on_cuda and self.workspace.models_cuda):
            return False
        if not self._announced:
            self._announced = True
            print(_NOTICE, file=sys.stderr)
        return True

    def create(self, real: Function, config: Any) -> int:
        if not isinstance(config, (dict, Mapping)):  # the first is quicker to tell
            return real(config)
        parsed = Config(config)
        make = _ALGORITHMS.get(parsed.name)
        if not make or not self._takes(parsed.object_id("ProjectorId"), "_CUDA" in parsed.name):
            built_in = parsed.name not in astra.plugin.get_registered()
            # Without a GPU, ASTRA would kill the interpreter or leave zeros.
            if built_in and "_CUDA" in parsed.name and not self._astra_has_gpu:
                raise RuntimeError(f"{parsed.name} is ASTRA's own, and needs a GPU")
            return real(config)
        algorithm = make(parsed, self.workspace)
        parsed.warn_of_unused()
        # ASTRA never reuses an id, so a deleted object's id is ours to keep.
        algorithm_id = original("data2d_c", "create")("-vol", _ONE_CELL)
        original("data2d_c", "delete")(algorithm_id)
        self.algorithms[algorithm_id] = algorithm
        return algorithm_id

    def run(self, real: Function, i: int, iterations: int = 0) -> None:
        if not (algorithm := self.algorithms.get(i)):
            return real(i, iterations)
        algorithm.read_geometry()
        with ordered_with(algorithm.projections.owner, algorithm.volume.owner):
            algorithm.run(int(iterations))

    def get_res_norm(self, real: Function, i: int) -> float:
        if not (algorithm := self.algorithms.get(i)):
            return real(i)
        algorithm.read_geometry()
        return algorithm.residual_norm()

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

    def create_projector(self, module: str, real: Function, config: Any) -> int:
        if not isinstance(config, Mapping):
            return real(config)
        parsed = Config(config)
        if exact := parsed.name == "volume":
            # One of ASTRA's projectors holds the geometry, and never projects.
            scan = read_scan(config.get("ProjectionGeometry"))  # type: ignore[arg-type]
            module, holder = "projector3d_c", "cuda3d"
            if scan.dimensions == 2:
                module, holder = "projector_c", "line_fanflat" if scan.divergent else "line"
                holder = "cuda" if astra.astra.has_feature("cuda") else holder
            real, config = original(module, "create"), {**config, "type": holder}
        rays = min(max(int(parsed.number("DetectorSuperSampling", 1)), 1), 128)
        kernel, projector_id = parsed.text("ProjectionKernel", "default"), real(config)
        if kernel == "default" and self.replace:
            kernel = kernel_for_client(config)
        self.objects.note(HeldProjector(projector_id, module, exact, kernel, rays))
        return projector_id

    def is_cuda(self, real: Function, i: int) -> bool:
        return real(i) and self.objects.projector(i).on_cuda

    def matrix(self, real: Function, i: int) -> int:
        if not self._takes(i):
            return real(i)
        projector = self.objects.projector(i)
        setup = self.workspace.setup(projector.geometries, projector, projector.on_cuda)
        return astra.matrix.create(setup.projector.matrix(dtype=np.float32))

    def create_data(
        self,
        module: str,
        real: Function,
        datatype: str,
        geometry: Any,
        data: Any = None,
        link: bool = False,
    ) -> int:
        data_id = real(datatype, geometry, data, link)
        on_gpu = link and type(data) is not np.ndarray
        on_gpu = on_gpu and (is_on_gpu(data) or isinstance(data, astra.pythonutils.GPULink))
        self.objects.note(Data(data_id, module, datatype == "-vol", data if on_gpu else None))
        return data_id

    def change_geometry(self, real: Function, i: int, geom: Any) -> None:
        real(i, geom)
        self.objects.data(i, "the id").keyed = None

    def delete(self, module: str, real: Function, ids: Any) -> None:
        ids = _listed(ids)
        real(ids)
        if module in ("algorithm_c", "astra_c"):
            for object_id in ids:
                self.algorithms.pop(object_id, None)
        self.objects.forget(module, ids)

    def clear(self, module: str, real: Function) -> None:
        real()
        if module == "algorithm_c":
            self.algorithms.clear()
        self.workspace.forget_setups()
        self.objects.forget(module, list(self.objects.known))

    def direct_fpbp2d(self, real: Function, projector_id: int, vol: Any, proj: Any, t: str) -> None:
        self.direct_fpbp3d(
            lambda *_: real(projector_id, vol, proj, t), projector_id, vol, proj, 1, t
        )

    def direct_fpbp3d(
        self, real: Function, projector_id: int, vol: Any, proj: Any, mode: int, t: str
    ) -> None:
        if not self._takes(projector_id):
            return real(projector_id, vol, proj, mode, t)
        projector = self.objects.projector(projector_id)
        setup = self.workspace.setup(projector.geometries, projector, projector.on_cuda)
        with ordered_with(vol, proj):
            project(setup, foreign_array(vol), foreign_array(proj), _is_backward(t), _adds(mode))

    def do_composite(
        self, real: Function, projector_id: int, vol_ids: Any, proj_ids: Any, mode: int, t: str
    ) -> None:
        if not self._takes(projector_id, cuda_algorithm=projector_id == _NO_PROJECTOR):
            return real(projector_id, vol_ids, proj_ids, mode, t)
        projector, backward = self._optional_projector(projector_id), _is_backward(t)
        volumes = [self.objects.data(i, "a volume id") for i in vol_ids]
        projections = [self.objects.data(i, "a projection id") for i in proj_ids]
        for v, volume in enumerate(volumes):
            for p, data in enumerate(projections):
                setup = self.workspace.setup((data.geometry, volume.geometry), projector, True)
                add = _adds(mode) or (p if backward else v) > 0
                with ordered_with(volume.owner, data.owner):
                    project(setup, volume.array, data.array, backward, add)

    def accumulate_fdk(self, real: Function, projector_id: int, vol_id: int, proj_id: int) -> None:
        if not self._takes(projector_id, cuda_algorithm=projector_id == _NO_PROJECTOR):
            return real(projector_id, vol_id, proj_id)
        projector = self._optional_projector(projector_id)
        volume, data = self.objects.data(vol_id, "vol_id"), self.objects.data(proj_id, "proj_id")
        geometries = data.geometry, volume.geometry
        setup = self.workspace.setup(geometries, projector, True, filters=True)
        with ordered_with(volume.owner, data.owner):
            accumulate_fdk(self.workspace, setup, volume.array, data.array)

    def _optional_projector(self, projector_id: int) -> HeldProjector | None:
        return None if projector_id == _NO_PROJECTOR else self.objects.projector(projector_id)

    def use_cuda(self, real: Function) -> bool:
        return self.replace or real()

    def set_gpu_index(self, real: Function, idx: Any, memory: int = 0) -> None:
        self.workspace.gpus = [int(index) for index in _listed(idx)]
        if not self.replace or self._astra_has_gpu:
            real(idx, memory)

    def get_gpu_info(self, real: Function, idx: int = -1) -> str:
        """Scripts count GPUs by asking until the answer is "Invalid", and read the memory."""
        if not self.replace or self._astra_has_gpu:
            return real(idx)
        if not -1 <= idx < max(gpu_count(), 1):
            return f"GPU #{idx}: Invalid device (101): invalid device ordinal"
        return f"GPU #{max(idx, 0)}: astra_volproj's stand-in, with {available_memory() >> 20}MB"


def _listed(ids: Any) -> list[Any]:
    return [ids] if isinstance(ids, int) or not np.iterable(ids) else list(ids)


def _is_backward(direction: str) -> bool:
    if direction not in ("FP", "BP"):
        raise ValueError(f"the operation must be 'FP' or 'BP', not {direction!r}")
    return direction == "BP"


def _adds(mode: int) -> bool:
    return whole_number(mode, "mode (0 adds, 1 overwrites)", 0, 1) == 0
