"""What the tests run in a process of its own, under AddressSanitizer."""

import numpy as np
from checks import ROUNDING, assert_adjoint, assert_weights, reference_case
from geometries import KINDS, small_fan

import astra_volproj as avp
from astra_volproj._backends.cuda import launch, source

from . import installed


def all_kernels():
    with installed() as cupy:
        for kind in KINDS:
            for seed, weighting in enumerate(["chord", "fraction"]):
                pg, vg, cell, weights, closeness = reference_case(kind, seed, weighting)
                A, lines = (
                    avp.VolumeProjector(pg, vg, weighting, "cuda"),
                    avp.LineProjector(pg, vg, 1 + seed, "cuda"),
                )
                for dtype in ROUNDING:
                    assert_weights(A, cell, weights, closeness, weighting, dtype)
                    assert_adjoint(A, dtype)
                    assert_adjoint(lines, dtype)
        assert {name for name, *_ in cupy.state.launches} == set(source.KERNEL_NAMES)
        print(len(cupy.state.launches), "kernels ran")


def without_a_bounds_check():
    check = "bool inside = !run.box.empty();"
    faulty = source.kernel_source().replace(check, "bool inside = true;")
    assert faulty != source.kernel_source()
    launch.kernel_source = lambda: faulty
    with installed():
        A = avp.VolumeProjector(*small_fan(), device="cuda")
        A.T(np.ones(A.proj_shape, np.float32))
