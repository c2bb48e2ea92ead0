"""Damaged files give a scan or a message: no other error, and no endless parsing."""

import contextlib
import io
import warnings

import numpy as np
import pytest
from PIL import Image
from scan_files import COUNTS, KEYS, save

import astra_volproj as avp
from astra_volproj._io import keys as known
from astra_volproj._io.geometry import is_description
from astra_volproj._io.parsing import parse_keys

VIEWS = COUNTS[::10, 6:10, ::4]
TEXTS = {
    "geometry.txt": KEYS.replace("= 9", "= 90") + "AngleLast = 270\nI0 = 4e4\nCentre = 0.5\n",
    "geometry.csv": "# sx,sy,sz,dx,dy,dz,ux,uy,uz,vx,vy,vz\n" + "0,-9,0,0,9,0,1,0,0,0,0,1\n" * 4,
    "geometry.ini": KEYS.replace(" = ", ",").replace("AngleInterval,9", "Angles,0\n90\n180\n270"),
    "scan.xtekct": "SrcToObject=9\nSrcToDetector=20\nDetectorPixelSizeX=1\n"
    "Projections=4\nDetectorPixelsX=8\nWhiteLevel=4e4\nObjectOffsetX=0.1\nCentreOfRotationTop=1\nAngularStep=90\n",
}
PIECES = [
    *"=:,;.#%\"'[]()-+e \t\n\r\0µ°",
    *["0", "-1", "1e308", "1e-320", "9" * 400, "nan", "auto", " mm", "rad", "yes", "../", "\n\n"],
    *(f"\n{key} = " for key in known.KEYS),
]


def loads_or_explains(path):
    with (
        warnings.catch_warnings(),
        contextlib.suppress(ValueError, OSError, MemoryError, ImportError),
    ):
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        scan = avp.load_scan(path)
        assert np.isfinite(scan.projections).all()
        return 1
    return 0


@pytest.mark.slow
@pytest.mark.parametrize("name", TEXTS)
def test_mangled_text(name, tmp_path):
    save(tmp_path, VIEWS, keys="", extra={name: TEXTS[name]})
    assert loads_or_explains(tmp_path)
    rng = np.random.default_rng(0)
    for _ in range(150):
        text = TEXTS[name]
        for _ in range(rng.integers(1, 4)):
            ends = [i for i, letter in enumerate(text) if letter in "=,\n"]
            place = (
                rng.choice(ends) + rng.integers(2)
                if rng.random() < 0.7
                else rng.integers(len(text))
            )
            piece = "".join(PIECES[i] for i in rng.integers(len(PIECES), size=rng.integers(3)))
            text = text[:place] + piece + text[place + rng.integers(4) :]
        (tmp_path / name).write_text(text, "utf-8")
        loads_or_explains(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["p{}.tif", "p{}.png", "stack.tif", "scan.npy"])
def test_mangled_bytes(name, tmp_path):
    keys = TEXTS["geometry.txt"] + "Layout = views, rows, columns"
    if "{" in name:
        save(tmp_path, VIEWS, name, keys, write=lambda path, view: Image.fromarray(view).save(path))
    else:
        save(
            tmp_path,
            [],
            keys=keys,
            extra={name: VIEWS},
            **{"write": np.save} if "npy" in name else {},
        )
    assert loads_or_explains(tmp_path)
    rng, path = np.random.default_rng(0), tmp_path / name.format(0)
    sound = np.frombuffer(path.read_bytes(), np.uint8)
    for _ in range(100):
        content = sound[: rng.integers(len(sound)) + 1 if rng.random() < 0.2 else None].copy()
        content[rng.integers(len(content), size=3)] = rng.choice([0, 1, 3, 57, 127, 255], 3)
        path.write_bytes(content.tobytes())
        loads_or_explains(tmp_path)


@pytest.mark.parametrize("run", [*'1 \t\r,.-a"#', "1,", "1 ", "a ", "\u0301\u0316", "a=1\n"])
def test_long_runs_take_linear_time(run):
    """In quadratic time each of these would take minutes or hours, and hold the suite up."""
    for start in ("", "a", "PixelSize = 1", "Angles = "):
        text = start + run * (300_000 // len(run) ** 2) + "x"
        keys = parse_keys(io.BytesIO(text.encode()), "it")
        assert is_description(keys) == start.startswith("Pixel")
        assert len(list(known.warnings_about_unread(keys))) <= 1
        with contextlib.suppress(ValueError):
            keys.measure("PixelSize")
        with contextlib.suppress(ValueError):
            keys.numbers(keys.text("Angles"), "it")
