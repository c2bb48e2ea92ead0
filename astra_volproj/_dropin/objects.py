"""What stands behind ASTRA's data ids and projector ids."""

import pickle
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import astra

from .._backends.arrays import Array
from .._geometry.fields import Geometry
from .foreign import foreign_array
from .hooks import original


class Keyed:
    """A geometry, with a key that is quick to look up."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, self.key = geometry, pickle.dumps(geometry)


@dataclass(eq=False)
class Data:
    id: int
    module: str  # of ASTRA, that holds it
    is_volume: bool
    owner: Any = None  # the GPU array that it is linked to; ASTRA does not hand those back
    keyed: Keyed | None = None  # its geometry, once read and until changed

    @property
    def geometry(self) -> Keyed:
        self.keyed = self.keyed or Keyed(original(self.module, "get_geometry")(self.id))
        return self.keyed

    @property
    def array(self) -> Array:
        """Fetched for each use, since the id may have been deleted."""
        if self.owner is None:
            return original(self.module, "get_shared")(self.id)
        return foreign_array(self.owner)


@dataclass(eq=False)
class HeldProjector:
    id: int
    module: str
    exact: bool = False  # whether it is of the type "volume"
    kernel: str = "default"
    rays: int = 1

    @cached_property
    def on_cuda(self) -> bool:
        return not self.exact and bool(original(self.module, "is_cuda")(self.id))

    @cached_property
    def geometries(self) -> tuple[Keyed, Keyed]:
        names = "projection_geometry", "volume_geometry"
        proj_geom, vol_geom = (Keyed(original(self.module, name)(self.id)) for name in names)
        return proj_geom, vol_geom

    @cached_property
    def is_matrix(self) -> bool:
        """ASTRA's releases spell that type differently."""
        return str(self.geometries[0].geometry["type"]).startswith("sparse")


class Objects:
    """If it is `told` of every deletion, it keeps what it finds out. Ids are never reused."""

    def __init__(self, told: bool) -> None:
        self._told = told
        self.known: dict[int, Data | HeldProjector] = {}

    def note(self, found: Data | HeldProjector) -> None:
        if self._told:
            self.known[found.id] = found

    def forget(self, module: str, ids: Iterable[int]) -> None:
        """Deleting through the wrong module does nothing, and astra_c is right for all."""
        for object_id in ids:
            found = self.known.get(object_id)
            if found and module in (found.module, "astra_c"):
                self.known.pop(object_id, None)
                if isinstance(found, Data):
                    found.owner = found.keyed = None

    def find(self, object_id: int) -> Data | HeldProjector | None:
        if (found := self.known.get(object_id)) is None and (found := _probe(object_id)):
            self.note(found)
        return found

    def data(self, data_id: int, name: str) -> Data:
        if isinstance(found := self.find(data_id), Data):
            return found
        raise ValueError(f"{name} is {data_id}, which is not a live data id: was it deleted?")

    def projector(self, projector_id: int) -> HeldProjector:
        if isinstance(found := self.find(projector_id), HeldProjector):
            return found
        raise ValueError(f"{projector_id} is not a live projector id: was it deleted?")


def _probe(object_id: int) -> Data | HeldProjector | None:
    for module in ("projector_c", "projector3d_c", "data3d_c", "data2d_c"):
        try:
            if module.startswith("projector"):
                original(module, "is_cuda")(object_id)
                return HeldProjector(object_id, module)
            geometry = original(module, "get_geometry")(object_id)
            return Data(object_id, module, "GridColCount" in geometry, keyed=Keyed(geometry))
        except astra.log.AstraError:
            continue
    return None
