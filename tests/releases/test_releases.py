"""Programs and files of each release, against what that release gave. See record.py.

A failure here is mended in the product. Neither a program nor a record is ever edited.
"""

import importlib
import json
import os

import numpy as np
import pytest
from releases.record import HERE, digest, results_of

RECORDS = {path.parent.name: json.loads(path.read_text()) for path in HERE.glob("*/programs.json")}
RUNS = [
    (commit, name) for commit in sorted(RECORDS) for name in RECORDS[commit] if name != "common"
]


def test_every_release_is_recorded_and_no_program_was_edited():
    assert {"2d138b0", "ea3ff20"} <= RECORDS.keys()
    for digests in RECORDS.values():
        assert {name: digest(name) for name in digests} == digests


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("commit", "name"), RUNS)
def test_it_gives_what_it_gave(commit, name, tmp_path):
    program = importlib.import_module(f"releases.programs.{name}")
    for package in getattr(program, "NEEDS", []):
        if not importlib.util.find_spec(package):
            strict = os.environ.get("ASTRA_VOLPROJ_TEST_ALL")
            (pytest.fail if strict else pytest.skip)(f"needs {package}")
    results, faults = results_of(program, HERE / commit / name, tmp_path), {}
    with np.load(HERE / commit / f"{name}.npz") as recorded:
        assert results.keys() == recorded.keys()
        for key, expected in recorded.items():
            found = results[key]
            if (found.shape, found.dtype) != (expected.shape, expected.dtype):
                faults[key] = (
                    f"{found.dtype}{found.shape}, and not {expected.dtype}{expected.shape}"
                )
            elif expected.dtype.kind != "f":
                faults |= {} if (found == expected).all() else {key: f"{found}, not {expected}"}
            elif not (error := abs(found - expected).max()) <= (
                program.TOLERANCE * abs(expected).max()
            ):
                faults[key] = f"off by {error:.3g} in {abs(expected).max():.3g}"
    assert not faults, "\n".join(f"{key}: {fault}" for key, fault in faults.items())
