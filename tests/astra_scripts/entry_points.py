"""The other ways in, the inputs that raise, and PyLops."""

import astra
import astra.experimental
import numpy as np

from .filtered import FILTERED
from .jobs import projector, run, suffix
from .judging import case, distance, only_astra_refuses, same
from .projections import GEOMETRIES
from .scenes import (
    CONE,
    CYL,
    FAN,
    box,
    cone,
    fan,
    is_3d,
    most_cells,
    parallel3d,
    phantom,
    sinogram,
    square,
    turn,
)
from .solvers import SHUFFLE


def sino_helpers(proj, vol):
    x, y = phantom(vol), sinogram(proj, vol)
    if is_3d(vol):
        pair = (
            astra.create_sino3d_gpu(x, proj, vol),
            astra.create_backprojection3d_gpu(y, proj, vol),
        )
    else:
        p = astra.create_projector("cuda", proj, vol)
        pair = astra.create_sino(x, p), astra.create_backprojection(y / 50, p)
    return np.r_[pair[0][1].ravel(), pair[1][1].ravel()]


def reconstruction(name, count, **options):
    p = astra.create_projector("cuda", *FAN)
    return astra.create_reconstruction(name, p, sinogram(*FAN), count, **options)[1]


def op_tomo(proj, vol, what):
    W, x, y = astra.OpTomo(projector(proj, vol)), phantom(vol), sinogram(proj, vol)
    return (
        W.reconstruct(what, y, 2)
        if "CUDA" in what
        else W @ x.ravel()
        if what == "W"
        else W.T @ y.ravel()
    )


def direct(proj, vol, way, mode=None):
    p, x, y = projector(proj, vol), phantom(vol), sinogram(proj, vol)
    if mode == "module":
        module = astra.projector3d if is_3d(vol) else astra.projector
        return module.direct_FP(p, x, out=y) if way == "FP" else module.direct_BP(p, y, out=x)
    x, y = (x, 3 * y) if way == "FP" else (500 * x, y)
    if mode is None:
        getattr(astra.experimental, f"direct_{way}{2 + is_3d(vol)}D")(p, x, y)
    else:
        astra.experimental.direct_FPBP3D(p, x, y, mode, way)
    return y if way == "FP" else x


def accumulate(way, proj, vol, known=True):
    x = astra.data3d.create("-vol", vol, phantom(vol) * (200 if way == "BP" else 1))
    y = astra.data3d.create("-sino", proj, sinogram(proj, vol))
    getattr(astra.experimental, f"accumulate_{way}")(projector(*CONE) if known else -1, x, y)
    return astra.data3d.get(y if way == "FP" else x)


def composite(way, mode):
    volumes, scans = (
        (box(at=(0, 0, -4)), box(0.8, (1, 0, 4))),
        (cone(n=(34, 36)), parallel3d(n=(30, 32))),
    )
    xs = [astra.data3d.create("-vol", v, 300 * phantom(v)) for v in volumes]
    ys = [
        astra.data3d.create("-sino", s, (300 if way == "FP" else 1) * sinogram(s, box()))
        for s in scans
    ]
    if mode is None:
        getattr(astra.experimental, f"do_composite_{way}")(projector(*CONE), xs, ys)
    else:
        astra.experimental.do_composite(projector(*CONE), xs, ys, mode, way)
    return np.concatenate([astra.data3d.get(i).ravel() for i in (ys if way == "FP" else xs)])


def after_set_gpu_index(index):
    astra.set_gpu_index(index)
    return run("FP3D_CUDA", *CONE)


for label, pair in {"fan": FAN, "cone": CONE, "cyl": CYL}.items():
    case(f"create_sino and create_backprojection {label}", sino_helpers, *pair)
    for what in ("W", "W.T", "SIRT" + suffix(pair[1]), "CGLS" + suffix(pair[1])):
        case(f"OpTomo {label} {what}", op_tomo, *pair, what)
    for way in ("FP", "BP"):
        for mode in (None, "module", *((0, 1) if is_3d(pair[1]) else ())):
            case(f"direct {way} {label}, mode {mode}", direct, *pair, way, mode)
case("OpTomo FBP_CUDA", op_tomo, *FAN, "FBP_CUDA")
case("OpTomo FDK_CUDA", op_tomo, *CONE, "FDK_CUDA")
for name, count in {"SIRT": 3, "SART": 96, "CGLS": 2, "EM": 2, "FBP": 1, "BP": 1}.items():
    case(f"create_reconstruction {name}", reconstruction, f"{name}_CUDA", count)
    case(
        f"create_reconstruction {name}, bounds",
        reconstruction,
        f"{name}_CUDA",
        count,
        use_maxc="yes",
        maxc=2 if name == "SART" else 0.4,
    )
case(
    "create_reconstruction mask",
    reconstruction,
    "SIRT_CUDA",
    3,
    use_mask="yes",
    mask=most_cells(phantom(square())),
)
case("create_reconstruction filter", reconstruction, "FBP_CUDA", 1, filterType="hann")
for way in ("FP", "BP", "FDK"):
    case(f"accumulate_{way}", accumulate, way, *CONE)
    case(f"accumulate_{way} small cells", accumulate, way, *FILTERED["cone small cells"])
    case(f"accumulate_{way} without a projector", accumulate, way, *CONE, known=False)
case("accumulate_FDK on boxes", accumulate, "FDK", *GEOMETRIES["cone small boxes"])
for way in ("FP", "BP"):
    for mode in (None, 0, 1):
        case(f"do_composite {way}, mode {mode}", composite, way, mode)
case("set_gpu_index", after_set_gpu_index, 0)
case("GPUindex", run, "SIRT_CUDA", *FAN, GPUindex=0)

# Which inputs raise

OBLONG = fan(n=64), square(hy=1.3)
for name in ("FP", "BP", "SIRT", "FBP"):
    case(f"{name}_CUDA oblong cells", run, f"{name}_CUDA", *OBLONG, judge=only_astra_refuses)
for label in ("cone small boxes", "par3d", "cyl"):
    case(f"FDK refuses {label}", run, "FDK_CUDA", *GEOMETRIES[label], judge=only_astra_refuses)
case("3D algorithm on 2D data", run, "SIRT3D_CUDA", *FAN, judge=only_astra_refuses)
case("2D algorithm on 3D data", run, "SIRT_CUDA", *CONE, judge=only_astra_refuses)
for label, (name, options) in {
    "unknown order": ("SART_CUDA", {"ProjectionOrder": "nonsense"}),
    "custom order without a list": ("SART_CUDA", {"ProjectionOrder": "custom"}),
    "order beyond the views": ("SART_CUDA", SHUFFLE | {"ProjectionOrderList": [99]}),
    "text for a number": ("SIRT_CUDA", {"Relaxation": "fast"}),
    "number as text": ("SIRT_CUDA", {"Relaxation": "0.5"}),
    "None for a bound": ("SIRT_CUDA", {"MinConstraint": None}),
    "infinite bound": ("SIRT_CUDA", {"MaxConstraint": np.inf}),
    "NumPy bound": ("SIRT_CUDA", {"MaxConstraint": np.float32(0.2)}),
    "True for a bound": ("SIRT_CUDA", {"MinConstraint": True}),
    "zero relaxation": ("SIRT_CUDA", {"Relaxation": 0, "start": 1}),
    "bound at the top level": ("SIRT_CUDA", {"top": {"MaxConstraint": 0.1}}),
    "unknown mask id": ("SIRT_CUDA", {"ReconstructionMaskId": 987654}),
    "unknown projector id": ("SIRT_CUDA", {"top": {"ProjectorId": 987654}}),
    "unknown data id": ("SIRT_CUDA", {"top": {"ProjectionDataId": 987654}}),
    "zero supersampling": ("SIRT_CUDA", {"DetectorSuperSampling": 0}),
    "negative iterations": ("SIRT_CUDA", {"runs": [-1], "start": 1}),
    "ShortScan as text": ("FBP_CUDA", {"ShortScan": "no"}),
    "ShortScan of 2": ("FBP_CUDA", {"ShortScan": 2}),
    "custom filter without data": ("FBP_CUDA", {"FilterType": "projection"}),
    "None for a filter": ("FBP_CUDA", {"FilterType": None}),
}.items():
    listed = label in ("None for a bound", "infinite bound", "zero supersampling")
    case(
        f"input: {label}", run, name, *FAN, judge=only_astra_refuses if listed else same, **options
    )
case("input: unknown kernel", run, "FP3D_CUDA", *CONE, via={"kernel": "nonsense"})
case("input: unknown algorithm", run, "NONSENSE_CUDA", *FAN)

# PyLops, whose "cuda" engine poses one slice


def pylops_error(kind, count, width=1.0, d=60):
    import pylops

    y, x = np.mgrid[-1:1:32j, -1:1:32j]
    x = np.float32(np.exp(-8 * ((x - 0.2) ** 2 + y**2))).ravel()
    A = pylops.medical.CT2D((32, 32), width, 80, turn(60, start=0), "cuda", kind, 80, d)
    if not count:
        return x @ (A.H @ (A @ x)) / np.sum((A @ x) ** 2)
    found = pylops.optimization.basic.cgls(A, A @ x, 0 * x, niter=count, tol=0)[0]
    return distance(found.ravel(), x)


def converges(kind):
    assert pylops_error(kind, 15) < 0.03
    return 1


case("PyLops adjoint, parallel", pylops_error, "parallel", 0)
case("PyLops adjoint, fan", pylops_error, "fanflat", 0)
case("PyLops CGLS converges, parallel", converges, "parallel")
case("PyLops CGLS diverges, fan", pylops_error, "fanflat", 15)
