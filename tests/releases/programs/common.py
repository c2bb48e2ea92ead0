"""Small scans, and the command line, for the programs."""

import pickle
import runpy
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import patch

import astra
import numpy as np
from scipy.spatial.transform import Rotation

import astra_volproj as avp

KEYS = (
    "DistanceSourceOrigin = 100\nDistanceSourceDetector = 200\nPixelSize = 2\nAngleInterval = 30\n"
)


def circle(views):
    return np.arange(views) * 2 * np.pi / views


def blob(shape, dtype=np.float32):
    """Smooth, off centre, and next to nothing at the edges."""
    axes = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    return np.exp(-9 * sum((x - 0.06 * k) ** 2 for k, x in enumerate(axes, 1))).astype(dtype)


def ramp(shape, dtype=np.float32):
    """With no symmetry, and no zero."""
    return (1 + np.arange(np.prod(shape)) * 0.618 % 1).reshape(shape).astype(dtype)


def fan(views=24):
    pg = astra.create_proj_geom("fanflat", 1.6, 24, circle(views), 60, 40)
    return pg, astra.create_vol_geom(12, 12)


def cone(views=12):
    pg = astra.create_proj_geom("cone", 1.6, 1.8, 10, 14, circle(views), 60, 40)
    return pg, astra.create_vol_geom(8, 8, 6)


def askew(proj_geom, turn=(0.1, 0.05, -0.2)):
    """The detector turned about its middle, and shifted."""
    geometry = astra.geom_2vec(proj_geom)
    vectors = geometry["Vectors"].reshape(-1, 4, 3)
    vectors[:, 2:] = (
        Rotation.from_rotvec(turn).apply(vectors[:, 2:].reshape(-1, 3)).reshape(-1, 2, 3)
    )
    vectors[:, 1] += 0.3 * vectors[:, 2]
    return geometry


def bent(proj_geom, radius):
    geometry = proj_geom if "Vectors" in proj_geom else astra.geom_2vec(proj_geom)
    vectors = np.c_[geometry["Vectors"], np.full(len(geometry["Vectors"]), radius)]
    return geometry | {"type": "cyl_cone_vec", "Vectors": vectors}


def geometries():
    """Of every kind, with windows off centre and cells of unequal edges."""
    angles, make = [0.3, 2.0, 0.3 + np.pi / 2], astra.create_proj_geom
    flat = astra.create_vol_geom(4, 5, -0.9, 1.6, -2.0, 1.2)
    solid = astra.create_vol_geom(4, 5, 3, -0.9, 1.6, -2.0, 1.2, -0.5, 1.3)
    beam, rays = (
        make("cone", 1.4, 1.1, 5, 6, angles, 20, 15),
        make("parallel3d", 0.8, 0.7, 4, 6, angles),
    )
    oblique = astra.geom_2vec(make("parallel", 0.7, 7, angles))
    oblique["Vectors"][:, 4:] += 0.3 * oblique["Vectors"][:, :2]
    return {
        "fan": (make("fanflat", 1.2, 7, angles, 20, 15), flat),
        "oblique": (oblique, flat),
        "cone": (beam, solid),
        "tilted": (askew(beam), solid),
        "inside": (make("cone", 5, 5, 3, 4, angles, 0.7, 9), solid),
        "parallel": (askew(rays), solid),
        "cylinder": (bent(beam, 9.0), solid),
        "odd cylinder": (bent(askew(beam | {"DetectorColCount": 5}), 40.0), solid),
    }


def measured(shift=0.0):
    """Line integrals of a block, by KEYS: (rows, views, columns)."""
    pg = astra.create_proj_geom("cone", 2, 2, 6, 12, circle(12), 100, 100)
    block = astra.create_vol_geom(1, 1, 1, -2, 3, -1.5, 1.5, -1, 2)
    A = avp.VolumeProjector(astra.geom_postalignment(pg, [shift, 0]), block, device="cpu")
    return A(np.full((1, 1, 1), 0.05, np.float32))


def both_ways(A):
    return np.r_[A(ramp(A.vol_shape, float)).ravel(), A.T(ramp(A.proj_shape, float)).ravel()]


def dump(value, name):
    Path(name).write_bytes(pickle.dumps(value))


def undump(name):
    return pickle.loads(Path(name).read_bytes())


def command(line):
    with patch.object(sys, "argv", ["astra-volproj", *line.split()]):
        try:
            runpy.run_module("astra_volproj", run_name="__main__")
        except SystemExit as end:
            if end.code:
                raise RuntimeError(f"{line!r} ended with {end.code}") from None


def interrupt(line):
    """Ctrl-C, once the solver has been at it for a while."""
    arguments = [sys.executable, "-m", "astra_volproj", *line.split(), "--iterations", "9999999"]
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(arguments, stderr=subprocess.PIPE) as run:
        signal.signal(signal.SIGINT, usual)
        seen = b""
        while b"it/s" not in seen and run.poll() is None:
            seen += run.stderr.read1()
        time.sleep(2 if "--scheduler" in line else 0.15)
        run.send_signal(signal.SIGINT)
        run.communicate()
