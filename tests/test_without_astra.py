"""Where ASTRA has no wheels, all but the drop-in works."""

import subprocess
import sys

from scan_files import save

SCRIPT = """
import sys
sys.modules["astra"] = None
import astra_volproj as avp
from astra_volproj._cli.main import main

assert main(["compare", "--size", "8", "--iterations", "2"]) == 0
assert main(["reconstruct", "scan", "-o", "x.npy", "--algorithm", "cgls", "--iterations", "1"]) == 0
assert main(["run", "script.py"]) == 1
for attempt in (avp.install, lambda: __import__("astra_volproj.plugins")):
    try:
        attempt()
    except ImportError as error:
        print(error, file=sys.stderr)
"""


def test_the_commands_work_and_the_drop_in_says_how_to_get_it(tmp_path):
    save(tmp_path / "scan")
    (tmp_path / "script.py").touch()
    command = [sys.executable, "-c", SCRIPT]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("conda install") == 3
