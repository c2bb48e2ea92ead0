"""Trains a learned gradient descent, through the projector. It needs the torch extra."""

import numpy as np
import torch

import astra_volproj as avp
from astra_volproj.torch import TorchProjector

# ASTRA's dictionaries, which need no ASTRA.
angles = np.linspace(0, np.pi, 24, endpoint=False)
proj_geom = {
    "type": "parallel",
    "DetectorWidth": 1,
    "DetectorCount": 48,
    "ProjectionAngles": angles,
}
A = avp.VolumeProjector(proj_geom, {"GridRowCount": 32, "GridColCount": 32})
project = TorchProjector(A)

torch.manual_seed(0)
layers = torch.nn.Conv2d(2, 16, 3, padding=1), torch.nn.ReLU(), torch.nn.Conv2d(16, 1, 3, padding=1)
update = torch.nn.Sequential(*layers)
optimiser = torch.optim.Adam(update.parameters(), 3e-3)

for step in range(20):
    truth = torch.nn.functional.interpolate(torch.rand(8, 1, 4, 4), (32, 32))
    data = project(truth)  # leading axes are a batch, whose items share their weights
    x = torch.zeros_like(truth)
    for _ in range(3):
        gradient = project.T(project(x) - data) / A.norm() ** 2
        x = x - gradient + update(torch.cat([x, gradient], dim=1))
    loss = torch.nn.functional.mse_loss(x, truth)
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    print(f"step {step}: {loss.item():.4f}")
