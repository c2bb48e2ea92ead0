"""A PyTorch model that was saved whole."""

import astra_volproj as avp

from .common import blob, cone

TOLERANCE = 1e-4
NEEDS = ["torch"]


def write():
    import torch

    from astra_volproj.torch import TorchProjector

    projector = TorchProjector(projector=avp.VolumeProjector(*cone(4)), transposed=False)
    model = torch.nn.Sequential(torch.nn.Linear(8, 8), projector, torch.nn.Tanh(), projector.T)
    model(torch.ones(6, 8, 8))
    torch.save(model, "model.pt")
    torch.save(model.state_dict(), "weights.pt")


def run():
    import torch

    model = torch.load("model.pt", weights_only=False)
    model.load_state_dict(torch.load("weights.pt"))
    x = torch.tensor(blob((6, 8, 8)), requires_grad=True)
    (image := model(x)).square().sum().backward()
    return {"image": image.detach().numpy(), "gradient": x.grad.numpy()}
