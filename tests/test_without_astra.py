"""Where ASTRA has no wheels, all but the drop-in works. CI also runs this with it uninstalled."""

import subprocess
import sys

import numpy as np

SCRIPT = """
import sys
sys.modules["astra"] = None
import astra_volproj as avp
from astra_volproj._cli.main import main

assert main(["compare", "--size", "8", "--iterations", "2"]) == 0
assert main(["reconstruct", "scan.npy", "-o", "x.npy"]) == 0
assert main(["run", "scan.txt"]) == 1
for attempt in (avp.install, lambda: __import__("astra_volproj.plugins")):
    try:
        attempt()
    except ImportError as error:
        print(error, file=sys.stderr)
"""


def test_the_commands_work_and_the_drop_in_says_how_to_get_it(tmp_path):
    # A disc of 0.01, with a radius of 12.
    chords = 2 * np.sqrt((12**2 - (np.arange(32) - 15.5) ** 2).clip(0))
    np.save(tmp_path / "scan.npy", np.tile(0.01 * chords, (30, 1)))
    (tmp_path / "scan.txt").write_text("GeometryType=parallel\nPixelSize=1\nAngleInterval=6")
    command = [sys.executable, "-c", SCRIPT]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("conda install") == 3
    assert abs(np.load(tmp_path / "x.npy")[12:20, 12:20] - 0.01).max() < 5e-4
