"""Records what a release gives: python tests/releases/record.py COMMIT [PROGRAM ...]

It builds that commit, and runs the programs on it; by default all of them. The present
environment provides what they import besides. Everything goes into a folder named after the
commit, which must not exist: a record is never made again to let a test pass.

A program may have `write()`, which stores files in the current folder, and has `run()`, which may
read those and returns arrays by name. Tests call only `run`, on the files that the release wrote.
"""

import hashlib
import importlib
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

HERE = Path(__file__).absolute().parent
PROGRAMS = HERE / "programs"


def digest(name):
    """Of a program's text, however it is laid out."""
    words = (PROGRAMS / f"{name}.py").read_text("utf-8").split()
    return hashlib.sha256("".join(words).encode()).hexdigest()[:16]


def results_of(program, files, folder):
    """It runs on a copy of the files."""
    if files.exists():
        shutil.copytree(files, folder, dirs_exist_ok=True)
    with chdir(folder):
        return {name: np.asarray(value) for name, value in program.run().items()}


def record_installed(folder, names):
    import astra_volproj

    assert not Path(astra_volproj.__file__).is_relative_to(HERE.parents[1])
    for name in names:
        program, files = importlib.import_module(f"programs.{name}"), folder / name
        if hasattr(program, "write"):
            files.mkdir()
            with chdir(files):
                program.write()
        with tempfile.TemporaryDirectory() as scratch:
            np.savez_compressed(folder / f"{name}.npz", **results_of(program, files, scratch))
    digests = {name: digest(name) for name in ["common", *names]}
    (folder / "programs.json").write_text(json.dumps(digests, indent=1) + "\n")


def record(commit, names):
    if (HERE / commit).exists():
        sys.exit(f"{commit} is recorded already")
    with tempfile.TemporaryDirectory() as scratch:
        archive, source, site, made = (Path(scratch, n) for n in ("tar", "source", "site", "made"))
        subprocess.run(["git", "archive", "-o", archive, commit], cwd=HERE.parents[1], check=True)
        with tarfile.open(archive) as tar:
            tar.extractall(source, filter="data")
        pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps"]
        subprocess.run([*pip, "--target", site, source], check=True)
        made.mkdir()
        command = [sys.executable, "-B", HERE / "record.py", "--installed", made, *names]
        subprocess.run(command, cwd=scratch, env=os.environ | {"PYTHONPATH": str(site)}, check=True)
        shutil.copytree(made, HERE / commit)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--installed":
        record_installed(Path(sys.argv[2]), sys.argv[3:])
    else:
        everything = sorted({path.stem for path in PROGRAMS.glob("*.py")} - {"common"})
        record(sys.argv[1], sys.argv[2:] or everything)
