"""Seeded random geometries of every kind, and the standard small ones."""

import astra
import numpy as np
from scipy.spatial.transform import Rotation

FLAT = ["parallel", "fanflat", "parallel_vec", "fanflat_vec", "fan inside"]
UPRIGHT = ["parallel3d", "cone", "helical", "steep", "parallel oblique", "about x or y"]
FREE = ["free cone", "free parallel", "mixed", "cylinder", "free cylinder", "cone inside"]
LEANING = ["leaning cone", "leaning parallel", "leaning cylinder", "leaning about x or y"]
KINDS = FLAT + UPRIGHT + FREE + LEANING


def volume(counts, edges, centre=0.0):
    """From counts, cell edges and a centre along (x, y[, z])."""
    half = np.multiply(counts, edges) / 2
    window = np.stack([centre - half, centre + half], 1).ravel()
    return astra.create_vol_geom(
        int(counts[1]), int(counts[0]), *map(int, counts[2:]), *map(float, window)
    )


def with_vectors(proj_geom, vectors):
    return {**proj_geom, "Vectors": np.reshape(vectors, (len(vectors), -1))}


def circle(views):
    return np.linspace(0, 2 * np.pi, views, endpoint=False)


def small_fan(size=16, views=24):
    pg = astra.create_proj_geom("fanflat", 1.7, 2 * size, circle(views), 4 * size, 3 * size)
    return pg, astra.create_vol_geom(size, size + 2)


def small_cone(size=8, views=12):
    pg = astra.create_proj_geom(
        "cone", 1.7, 1.5, size + 5, 2 * size, circle(views), 5 * size, 3 * size
    )
    return pg, astra.create_vol_geom(size, size + 2, size - 1)


def tilted(proj_geom, roll=0.0, tip=0.0):
    """The scan with its detector rolled about the normal and tipped about u, in radians."""
    geometry = astra.geom_2vec(proj_geom)
    vectors = geometry["Vectors"].reshape(-1, 4, 3)
    axes = np.cross(vectors[:, 2], vectors[:, 3]), vectors[:, 2].copy()
    for axis, angle in zip(axes, (roll, tip), strict=True):
        turn = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis, axis=1, keepdims=True))
        vectors[:, 2], vectors[:, 3] = turn.apply(vectors[:, 2]), turn.apply(vectors[:, 3])
    return with_vectors(geometry, vectors)


def shifted(proj_geom, columns, rows=0.0):
    geometry = proj_geom if "Vectors" in proj_geom else astra.geom_2vec(proj_geom)
    vectors = geometry["Vectors"].copy()
    if vectors.shape[1] == 6:
        vectors[:, 2:4] += columns * vectors[:, 4:6]
    else:
        vectors[:, 3:6] += columns * vectors[:, 6:9] + rows * vectors[:, 9:12]
    return with_vectors(geometry, vectors)


def orbit(kind, angles, counts=(11, 11, 19), centre=0.0):
    """A circular scan of a kind in ORBITS."""
    flat, near = kind.startswith(("fan", "parallel 2D")), kind.endswith("near")
    angles, distances = np.asarray(angles, float), (9, 30) if near else (60, 45)
    if kind == "parallel 2D":
        pg = astra.create_proj_geom("parallel", 0.9, 21, angles)
    elif kind.startswith("parallel 3D"):
        pg = astra.create_proj_geom("parallel3d", 0.9, 1.2, 15, 20, angles)
    elif flat:
        pg = astra.create_proj_geom("fanflat", 1.6, 22, angles, *distances)
    else:
        pg = astra.create_proj_geom(
            "cone", 1.6, 1.9, *((5, 6) if near else (21, 18)), angles, *distances
        )
    if "rolled" in kind:
        pg = tilted(pg, 0.05, 0.1)
    if "leaning" in kind:
        pg = tilted(pg, 0.005, 0.01)
    if "shifted" in kind or "rolled" in kind or "leaning" in kind:
        pg = shifted(pg, 1.3, 2.1)
    if kind.startswith("cylinder"):
        pg = shifted(pg, 0)
        pg = with_vectors(pg, np.c_[pg["Vectors"], np.full(len(angles), 105)])
        pg["type"] = "cyl_cone_vec"
    counts = counts[: 2 if flat else 3]
    if kind.endswith("about x"):
        pg = with_vectors(pg, pg["Vectors"].reshape(-1, 4, 3)[:, :, [2, 0, 1]])
        counts = [counts[2], *counts[:2]]
    return pg, volume(counts, np.ones(len(counts)), centre)


# Each kind, and the size of its families on a regular orbit.
ORBITS = {
    "fan": 8,
    "fan shifted": 4,
    "fan near": 8,
    "parallel 2D": 8,
    "parallel 3D": 8,
    "cone": 8,
    "cone shifted": 4,
    "cone near": 8,
    "cone rolled": 4,
    "cone rolled about x": 4,
    "cone shifted about x": 4,
    "cylinder": 8,
    "cone leaning": 4,
    "parallel 3D leaning about x": 8,
    "cylinder leaning": 4,
}


def rescaled(proj_geom, vol_geom, factor):
    lengths = ("DetectorWidth", "DetectorSpacing", "Distance", "Vectors")
    pg = {
        key: value * factor if key.startswith(lengths) else value
        for key, value in proj_geom.items()
    }
    return pg, {
        **vol_geom,
        "option": {key: value * factor for key, value in vol_geom["option"].items()},
    }


def random_geometry(kind, seed, views=4):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n = 2 if kind in FLAT else 3

    def spread(factor, size=None):
        return factor ** rng.uniform(-1, 1, size)

    plain = rng.random() < 0.25  # whole numbers, which put rays exactly on faces and corners
    counts = rng.choice([1, 2, 5, 9, 21, 70] if n == 2 else [1, 2, 5, 9, 19], n)
    if n == 3 and rng.random() < 0.5:
        counts[2] = rng.integers(17, 42)
    edges = np.ones(n) if plain else spread(rng.choice([1.3, 3]), n)
    vg = volume(counts, edges, 0 if plain else rng.uniform(-1, 1, n))
    radius = np.linalg.norm(counts * edges) / 2 + 2
    angles = np.where(
        rng.random(views) < 0.4, rng.integers(8, size=views) * np.pi / 4, rng.uniform(-7, 7, views)
    )
    source = radius * rng.choice([1.5, 4, 30])
    if "inside" in kind:
        source = float(rng.choice([0.5, 1, 2])) if plain else radius * rng.uniform(0.05, 0.8)
    detector = source * rng.choice([0, -0.3, 0.6, 2])
    zoom = 1 if "parallel" in kind else 1 + detector / source
    pixel = zoom * (rng.choice([0.5, 1, 2], 2) if plain else spread(4) * spread(1.5, 2))
    pixel = pixel * (source / radius if "inside" in kind else 1)
    columns, rows = (
        np.clip(rng.uniform(0.6, 2.6, 2) * radius * zoom / pixel, 1, 40 if n == 2 else 22)
        .astype(int)
        .tolist()
    )
    distances = [] if "parallel" in kind else [source, detector]
    if n == 2:
        pg = astra.create_proj_geom(
            "fanflat" if distances else "parallel", pixel[0], columns, angles, *distances
        )
    else:
        pg = astra.create_proj_geom(
            "cone" if distances else "parallel3d", *pixel, rows, columns, angles, *distances
        )
    if kind == pg["type"] or ("inside" in kind and (plain or rng.random() < 0.5)):
        return pg, vg

    pg = astra.geom_2vec(pg)
    vectors = pg["Vectors"].reshape(views, -1, n)
    yaw = Rotation.from_rotvec(rng.uniform(-0.6, 0.6, (views, 1)) * [0, 0, 1]).as_matrix()[
        :, :n, :n
    ]
    vectors[:, 2] = np.einsum("vij,vj->vi", yaw, vectors[:, 2])
    vectors[:, 2:] *= rng.choice([-1, 1], (views, n - 1, 1))
    vectors[:, 1] += rng.uniform(-2, 2, (views, 1)) * vectors[:, 2]
    if n == 3:
        lift = rng.uniform(-0.3, 0.3, views) * radius
        vectors[:, 1, 2] += lift
        if distances:
            vectors[:, 0, 2] += lift
        if kind in ("steep", "parallel oblique"):
            rise = rng.uniform(-2, 2, views) * (source if distances else 1)
            vectors[:, 0, 2] += rise
            vectors[:, 1, 2] -= rise * detector / source * bool(distances)
    if kind in LEANING:
        for view in range(views):
            lean = Rotation.from_rotvec(rng.normal(0, 0.002 * spread(8), 3))
            vectors[view, 2:] = lean.apply(vectors[view, 2:])
    if kind.endswith("about x or y"):
        vectors = vectors[:, :, rng.permutation(3)]
    if kind.startswith("free") or kind in ("mixed", "cone inside"):
        for view in range(views if kind != "mixed" else views // 2):
            sides = Rotation.from_rotvec(rng.normal(0, 0.3, 3)).apply(vectors[view, 2:])
            vectors[view, 2:] = (
                sides + [[0], [rng.uniform(-0.3, 0.3)]] * sides[0] * pixel[1] / pixel[0]
            )
            vectors[view] = Rotation.random(random_state=rng).apply(vectors[view])
    if kind == "mixed" and rng.random() < 0.7:
        vectors[-1, 2:] = vectors[-1, [3, 2]]
    pg = with_vectors(pg, vectors)
    if "cylinder" in kind:
        bend = max((source + detector) * rng.uniform(0.6, 3), columns * pixel[0])
        pg = {
            **with_vectors(pg, np.c_[pg["Vectors"], np.full(views, bend)]),
            "type": "cyl_cone_vec",
        }
    return pg, vg
