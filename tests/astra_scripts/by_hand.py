"""What a script asks for, worked out with parts of ASTRA that are right."""

from functools import partial

import astra
import numpy as np

from .jobs import Job, projector, run, suffix
from .scenes import phantom, sinogram


def clamped(name, proj, vol, runs=(1,), **options):
    """After each iteration."""
    x, bounds = phantom(vol), []
    for end, beyond in (("Min", -np.inf), ("Max", np.inf)):
        number = options.pop(f"{end}Constraint", options.pop(f"{end}ConstraintValue", beyond))
        bounds.append(options.pop(f"{end}MaskId", lambda _, number=number: number)(x))
        options.pop(f"Use{end}Constraint", None)
    job = Job(name, proj, vol, **options)
    for _ in range(sum(runs)):
        job.store.store(job.vol, np.clip(job.run(1), *bounds))
    return job.run()


def created_and_clamped(name, count, use_maxc, maxc, *, pair):
    return clamped(name, *pair, [count], MaxConstraint=maxc, start=float(name == "EM_CUDA"))


def masked(name, proj, vol, **masks):
    cells = masks.get("VolumeMaskId") or masks["ReconstructionMaskId"]
    before, after = (cells, masks["SinogramMaskId"])[:: 1 if name.startswith("FP") else -1]
    result = run(name, proj, vol, data=lambda values: values * before(values))
    return result * after(result)


def weighted_as_in_sirt(name, proj, vol, start=0, **_):
    sums = run(name, proj, vol, data=np.ones_like)
    return start + run(name, proj, vol) / np.where(sums > 0, sums, np.inf)


def made_anew(name, proj, vol, what, count, then="run", **options):
    """A new algorithm after the change, which goes on from the first one's image."""
    job = Job(name, proj, vol, **options)
    image = job.run(count)
    x, y = 3 * job.x if what == "volume" else image, 2 * job.y if what == "data" else job.y
    if then == "norm":
        return np.linalg.norm(y - run("FP" + suffix(vol), proj, vol, data=lambda _: x))
    if what == "geometry":
        proj = {**proj, "ProjectionAngles": proj["ProjectionAngles"] + 2}
    if name == "SART_CUDA":
        options |= {"ProjectionOrder": "custom", "ProjectionOrderList": [*range(count, 2 * count)]}
    return run(name, proj, vol, [count], **options | {"start": lambda _: x, "data": lambda _: y})


def cgls(name, proj, vol, runs, **options):
    W, mask = astra.OpTomo(projector(proj, vol)), options["ReconstructionMaskId"](phantom(vol))
    x, residual, direction, before = 0 * mask, sinogram(proj, vol), 0, 1
    for _ in range(sum(runs)):
        square = np.sum(np.float64(gradient := mask * W.BP(residual)) ** 2)
        direction, before = gradient + square / before * direction, square
        step = square / np.sum(np.float64(image := W.FP(mask * direction)) ** 2)
        x, residual = x + step * direction, residual - step * image
    return x


def on_the_cpu(name, proj, vol, runs, **options):
    """With ASTRA's strips, which are nearly our beams."""
    strips = partial(
        astra.create_projector, "strip" if "parallel" in proj["type"] else "strip_fanflat"
    )
    return run(name.removesuffix("_CUDA"), proj, vol, runs, via=strips, **options)


def in_unit_cells(name, proj, vol, **options):
    """A scan of angles, scaled; grey values stay."""
    size = (vol["option"]["WindowMaxX"] - vol["option"]["WindowMinX"]) / vol["GridColCount"]
    lengths = "DetectorWidth", "DistanceOriginSource", "DistanceOriginDetector"
    proj = {key: value / size if key in lengths else value for key, value in proj.items()}
    window = {key: value / size for key, value in vol["option"].items()}
    return run(name, proj, vol | {"option": window}, **options)


def on_a_flat_detector(name, proj, vol, **_):
    """For a cylinder that is nearly flat over the object's shadow."""
    return run(name, {**proj, "type": "cone_vec", "Vectors": proj["Vectors"][:, :12]}, vol)
