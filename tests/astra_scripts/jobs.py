"""The steps of a script."""

import astra
import astra.experimental
import numpy as np

from .scenes import is_3d, parallel, phantom, sinogram


def store(geometry):
    return astra.data3d if is_3d(geometry) else astra.data2d


def projector(proj, vol, kernel=None, **options):
    config = {"type": "cuda3d" if is_3d(vol) else "cuda", "options": options}
    config |= {"ProjectionGeometry": proj, "VolumeGeometry": vol}
    config |= {"ProjectionKernel": kernel} if kernel else {}
    return (astra.projector3d if is_3d(vol) else astra.projector).create(config)


class Job:
    """An algorithm and its data. A mask is a function of the array that it is shaped like."""

    def __init__(self, name, proj, vol, start=0.0, data=None, via=None, top=None, **options):
        self.store, x, y = store(vol), phantom(vol), sinogram(proj, vol)
        self.x, self.y = x, y
        if forward := name.startswith("FP"):
            x, y = data(x) if data else x, 0 * y + start
        else:
            x, y = start(x) if callable(start) else 0 * x + start, data(y) if data else y
        self.vol, self.proj = self.store.create("-vol", vol, x), self.store.create("-sino", proj, y)
        self.output = self.proj if forward else self.vol
        for key, value in options.items():
            if key == "FilterSinogramId":
                shape = parallel(1, value.shape[1], np.zeros(len(value)))
                options[key] = astra.data2d.create("-sino", shape, value)
            elif key == "SinogramMaskId":
                options[key] = self.store.create("-sino", proj, value(self.y))
            elif callable(value):
                options[key] = self.store.create("-vol", vol, value(self.x))
        self.options = options
        config = {"type": name, "ProjectionDataId": self.proj, "option": options, **(top or {})}
        config["VolumeDataId" if forward else "ReconstructionDataId"] = self.vol
        if via is not None:
            config["ProjectorId"] = via(proj, vol) if callable(via) else projector(proj, vol, **via)
        self.id = astra.algorithm.create(config)

    def run(self, *counts):
        for count in counts:
            astra.algorithm.run(self.id, count)
        return self.store.get(self.output)

    def norm(self):
        return astra.algorithm.get_res_norm(self.id)


def run(name, proj, vol, runs=(1,), **options):
    return Job(name, proj, vol, **options).run(*runs)


def norm_after(name, proj, vol, runs=(1,), **options):
    job = Job(name, proj, vol, **options)
    job.run(*runs)
    return job.norm()


def with_change(name, proj, vol, what, count, then="run", **options):
    job = Job(name, proj, vol, **options)
    job.run(count)
    if what == "data":
        job.store.store(job.proj, 2 * job.y)
    elif what == "volume":
        job.store.store(job.vol, 3 * job.x)
    elif what == "mask":
        job.store.store(job.options["ReconstructionMaskId"], 1)
    elif what == "geometry":
        job.store.change_geometry(
            job.proj, {**proj, "ProjectionAngles": proj["ProjectionAngles"] + 2}
        )
    return job.run(count) if then == "run" else job.norm()


def projected_both_ways(geometries, data):
    operators = [astra.OpTomo(projector(*pair)) for pair in geometries]
    return [(W.FP(x), W.BP(y)) for W, (x, y) in zip(operators, data, strict=True)]


def suffix(vol):
    return "3D_CUDA" if is_3d(vol) else "_CUDA"
