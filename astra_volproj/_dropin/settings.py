"""The arguments of `install`."""

from dataclasses import dataclass

from .._backends.choice import Device

BACK_PROJECTIONS = ("transpose", "astra")
FBP_WEIGHTS = ("astra", "auto")


@dataclass(frozen=True, eq=False)
class Settings:
    replace: bool = True
    device: Device = "auto"
    threads: int | None = None
    back_projection: str = "transpose"
    fbp_weights: str = "astra"
