"""Saved PyTorch modules of the second release: FBP on every kind of scan, and Joseph's model."""

import astra
import numpy as np

import astra_volproj as avp

from .common import askew, bent, circle, geometries, ramp

TOLERANCE = 1e-6
NEEDS = ["torch"]


def scans():
    make, flat = astra.create_proj_geom, astra.create_vol_geom(3, 4, -1.5, 2.5, -2, 1.6)
    solid = astra.create_vol_geom(3, 4, 2, -1.5, 2.5, -2, 1.6, -0.5, 1.1)
    beam, rays = (
        make("cone", 1.6, 1.8, 4, 8, circle(4), 60, 40),
        make("parallel3d", 1, 1, 4, 8, circle(4)),
    )
    lying, helix = (
        astra.geom_2vec(beam),
        astra.geom_2vec(beam | {"ProjectionAngles": np.arange(12.0)}),
    )
    lying["Vectors"] = lying["Vectors"][:, [0, 1, 2, 3, 4, 5, 9, 10, 11, 6, 7, 8]]
    helix["Vectors"][:, [2, 5]] += np.linspace(-3, 3, 12)[:, None]
    parallel = astra.geom_postalignment(make("parallel", 0.9, 8, circle(6)), 1.5)
    return {
        "fan": (make("fanflat", 1.6, 8, circle(8), 60, 40), flat, {"short_scan": True}),
        "short": (make("fanflat", 1.6, 8, np.arange(8) / 2, 60, 40), flat, {"short_scan": False}),
        "displaced": (parallel, flat, {"filter": "hann", "cutoff": 0.8}),
        "cone": (beam, solid, {"extend": False, "device": "cpu", "threads": 1}),
        "tilted": (askew(beam), solid, {}),
        "parallel": (askew(rays), solid, {}),
        "cylinder": (bent(beam, 50.0), solid, {}),
        "lying": (lying, solid, {}),
        "helix": (helix, solid, {}),
    }


def write():
    import torch

    from astra_volproj.torch import TorchFBP, TorchProjector

    modules = {name: TorchFBP(pg, vg, **options) for name, (pg, vg, options) in scans().items()}
    for name, geometry in geometries().items():
        if "cylinder" not in name:
            modules[f"joseph, {name}"] = TorchProjector(avp.JosephProjector(*geometry)).T
    modules["cone"](torch.ones(4, 4, 8))
    torch.save(torch.nn.ModuleDict(modules), "model.pt")


def run():
    import torch

    found = {}
    for name, module in torch.load("model.pt", weights_only=False).items():
        shape = (
            astra.geom_size(scans()[name][0]) if name in scans() else module.projector.proj_shape
        )
        y = torch.tensor(ramp(shape, float), requires_grad=True)
        (image := module(y)).square().sum().backward()
        found[name], found[f"{name}, gradient"] = image.detach().numpy(), y.grad.numpy()
    return found
