"""`mbir`, beside the Joseph model under `tv` at its best weight on the caller's grid.

No data come from either model. Phantoms are analytic, with Poisson noise. Measured scans are binned
and lose most of their views, and are scored against FBP of all their data at full resolution.
"""

import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from common import Table, make_parser, save_images
from scipy.ndimage import gaussian_filter

import astra_volproj as avp
from astra_volproj import phantoms
from astra_volproj._compare.cases import Case, measured_case
from astra_volproj._compare.trials import astra_s_gpu_pair, middle_slice
from astra_volproj._geometry.grid import read_grid, volume_geometry
from astra_volproj._geometry.scan import read_scan, vector_geometry
from astra_volproj._io.geometry import circular_geometry
from astra_volproj._mbir.scanner import split_pixels

FIELD = 0.97  # of the grid's width; cells beyond are seen from some angles only


def mean_light(y: np.ndarray, factors: tuple[int, ...], sigma: float = 0) -> np.ndarray:
    """Line integrals as a detector with larger pixels, or a longer exposure, would measure them."""
    widths = [sigma * factor * (axis != y.ndim - 2) for axis, factor in enumerate(factors)]
    light = gaussian_filter(np.exp(-y.astype(float)), widths)
    return -np.log(avp.Upsample(factors).T(light) / np.prod(factors)).astype(np.float32)


def pebbles(radius: float, dimensions: int, seed: int) -> list[phantoms.Ellipsoid]:
    """A drum that holds pebbles of random sizes and grey values."""
    random, value = np.random.default_rng(seed), 1.2 / radius
    shapes = [
        phantoms.Ellipsoid(value, (0, 0, 0), (0.92 * radius, 0.84 * radius, 0.86 * radius)),
        phantoms.Ellipsoid(-0.6 * value, (0, 0, 0), (0.84 * radius, 0.76 * radius, 0.78 * radius)),
    ]
    for _ in range(40):
        centre = radius * random.uniform(-0.45, 0.45, 3) * [1, 1, dimensions - 2]
        radii = radius * random.uniform(0.02, 0.13, 3)
        grey = value * random.uniform(-0.1, 0.5)
        shapes.append(
            phantoms.Ellipsoid(grey, centre.tolist(), radii.tolist(), random.uniform(0, 3))
        )
    return shapes


def simulated(dimensions: int, size: int, views: int, blur: float, photons: float) -> Case:
    pixels, rays = round(1.1 * size), 8 if dimensions == 2 else 4
    kind, shape = ("fanflat", (1, pixels)) if dimensions == 2 else ("cone", (pixels, pixels))
    proj_geom = circular_geometry(
        kind, shape, 2, np.arange(views) * 360 / views, 3 * size, 3 * size
    )
    shapes, vol_geom = (
        pebbles(size / 2, dimensions, size + views),
        volume_geometry([size] * dimensions, 1.0),
    )
    sharp = phantoms.project(shapes, vector_geometry(split_pixels(read_scan(proj_geom), rays)), 1)
    y = mean_light(sharp, (rays, 1, rays)[-dimensions:], blur)
    counts = np.random.default_rng(0).poisson(photons * np.exp(-y.astype(float)))
    data = -np.log(np.maximum(counts, 1) / photons).astype(np.float32)
    name = f"{kind}, {size}^{dimensions}, {views} views, {photons:,.0f} photons"
    name += f", a blur of {blur} pixels" * bool(blur)
    return Case(name, proj_geom, vol_geom, data, phantoms.sample(shapes, vol_geom, rays))


def thinned(name: str, scan: avp.MeasuredScan, binning: int, step: int, summed: bool) -> Case:
    """Of its first row: every so many views, or their sums, as in a fly scan."""
    whole, rows = (
        read_scan(scan.proj_geom),
        scan.projections.reshape(-1, *scan.projections.shape[-2:]),
    )
    whole = replace(whole, type="fanflat_vec" if whole.divergent else "parallel_vec", rows=1)
    whole = read_scan(vector_geometry(whole))
    views, size = rows.shape[1] // step * step, whole.columns // binning
    cell = read_grid(scan.vol_geom(size)).edges[0]
    vol_geom, finest = (volume_geometry([n * size] * 2, cell / n) for n in (1, binning))
    truth = avp.Upsample(binning).T(avp.fbp(vector_geometry(whole), finest, rows[0])) / binning**2
    y = rows[0, : views : 1 if summed else step]
    # A sum's middle is between two views, or on one.
    middles = [np.arange(0, views, step) + (step - n) // 2 * summed for n in (0, 1)]

    def at_middles(vectors: np.ndarray) -> np.ndarray:
        return (vectors[middles[0]] + vectors[middles[1]]) / 2

    vectors = {key: at_middles(getattr(whole, key)) for key in ("source", "centre", "v")}
    few = replace(whole, columns=size, u=binning * at_middles(whole.u), **vectors)
    data = mean_light(y, (step if summed else 1, binning))
    return Case(name, vector_geometry(few), vol_geom, data, truth, True, scan.credit)


def cases(options: Namespace) -> Iterator[tuple[Case, float]]:
    """Each with its exposure."""
    if options.quick:
        yield from ((simulated(n, 36 // n, 20, blur, 1e5), 0) for n in (2, 3) for blur in (0, 0.7))
        return
    for views, blur, photons in (
        (120, 0, 2e4),
        (45, 0, 1e5),
        (120, 0, 1e3),
        (120, 0.7, 2e4),
        (90, 1.1, 5e4),
    ):
        yield simulated(2, 128, views, blur, photons), 0
    yield from ((simulated(3, 40, 48, blur, 2e4), 0) for blur in (0, 0.7))
    if options.htc:
        scan = avp.load_scan(options.htc, views=slice(720))
        yield thinned("HTC, 60 views, binned by 4", scan, 4, 12, summed=False), 0
        yield thinned("HTC, 60 sums over 6°, binned by 4", scan, 4, 12, summed=True), 1
        yield thinned("HTC, 60 views, not binned", scan, 1, 12, summed=False), 0
    if options.tooth:
        scan = avp.load_scan(options.tooth)
        yield thinned("tooth, 60 views, binned by 4", scan, 4, 3, summed=False), 0
    if options.walnut:
        scan = avp.load_scan(options.walnut, binning=4, views=slice(0, None, 2))
        yield measured_case("walnut, 60 views, binned by 4", scan, scan.vol_geom(82)), 0


def within_field(case: Case) -> tuple[Case, np.ndarray]:
    size = read_grid(case.vol_geom).shape[-1]
    inside = np.hypot(*np.indices((size, size)) - (size - 1) / 2) < FIELD * size / 2
    return replace(case, truth=case.truth[..., inside]), inside


def best_of_joseph(case: Case, error: Callable[[np.ndarray], float]) -> np.ndarray:
    """The weight is doubled or halved for as long as that lowers the error."""
    J = astra_s_gpu_pair(case.proj_geom, case.vol_geom)
    solve = cache(lambda n: avp.tv(J, case.data, 60, lam=0.1 * 2.0**n, lower=0).x)
    place = 0
    while abs(place) < 8:
        best = min((place, place - 1, place + 1), key=lambda n: error(solve(n)))
        if best == place:
            break
        place = best
    return solve(place)


def main(options: Namespace) -> None:
    caption = "Relative error within the field of view."
    header = "scan", "Joseph, tv", "mbir", "ratio", "lam", "blur", "supersample", "CPU seconds"
    table, images = Table(options.out / "better_image.md", caption, *header), {}
    for case, exposure in cases(options):
        scored, inside = within_field(case)
        theirs = best_of_joseph(case, lambda x: scored.error(x[..., inside]))  # noqa: B023
        start = time.process_time()
        ours = avp.mbir(case.proj_geom, case.vol_geom, case.data, exposure=exposure)
        seconds = time.process_time() - start
        errors = [scored.error(x[..., inside]) for x in (theirs, ours.x)]
        chosen = ours.lam, ours.blur, ours.supersample[-1]
        table.add(case.name, *errors, errors[1] / errors[0], *chosen, seconds)
        low, high = np.quantile(case.truth, [0.001, 0.999])
        named = {"reference": case.truth, "Joseph, tv": theirs, "mbir": ours.x}
        greys = ((name, middle_slice(case.in_truth_s_grey(x))) for name, x in named.items())
        images[case.name.replace(", ", "\n", 1)] = [(n, (x - low) / (high - low)) for n, x in greys]
    credits = (
        "Meaney, Silva de Moura and Siltanen (HTC); Hämäläinen et al. (walnut); TomoPy (tooth)"
    )
    save_images(options.out / "better_image.png", f"Measured data, where given: {credits}", images)


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--htc", type=Path, help="HTC 2022's htc2022_ta_full.mat")
    parser.add_argument("--tooth", type=Path, help="TomoPy's tooth.h5")
    parser.add_argument("--walnut", type=Path, help="the folder of the 2D walnut")
    main(parser.parse_args())
