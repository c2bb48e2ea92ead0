"""The drop-in against the ASTRA wheel's own CUDA code, on the emulated GPU.

A case passes if the results agree but for the footprint, if both refuse it, or if they differ just
as `astra_scripts/differences.py` and the manual say.
"""

import re
from pathlib import Path

import astra
import pytest
from astra_scripts.differences import DIFFERENCES, REFUSED, difference_of
from astra_scripts.judging import CASES, describe, same
from astra_scripts.sides import on_astra, on_drop_in

PARTS = 4


def test_the_manual_lists_every_difference_and_each_has_cases():
    page = Path(__file__).parents[2] / "docs" / "reference" / "drop-in.md"
    manual = " ".join(page.read_text("utf-8").split())
    assert not [one.words for one in (*DIFFERENCES.values(), REFUSED) if one.words not in manual]
    assert not [p for p in DIFFERENCES if not any(re.fullmatch(p, label) for label in CASES)]


def test_a_case_that_is_not_listed_is_held_to_agreement():
    agreeing = [case.judge for label, case in CASES.items() if not difference_of(label)]
    assert all(getattr(judge, "func", judge) is same for judge in agreeing)


@pytest.mark.slow
@pytest.mark.parametrize("part", range(PARTS))
def test_it_does_as_astra_or_as_the_manual_says(part, real_astra):
    if not astra.__version__.startswith("2.5."):
        pytest.skip("the differences are those from ASTRA 2.5")
    pytest.importorskip("pylops")
    labels, faults = list(CASES)[part::PARTS], []
    outcomes, in_their_place = real_astra(on_astra, labels)
    for label in labels:
        ours, listed = on_drop_in(label), difference_of(label)
        judge = (listed and listed.judge) or CASES[label].judge
        if label in in_their_place:
            judge = listed.judge or same
            if same(ours, outcomes[label]):
                faults.append(f"{label} is listed, but agrees")
        if not judge(ours, theirs := in_their_place.get(label, outcomes[label])):
            demand = f"must differ as in {listed.words!r}" if listed else "must agree"
            faults.append(f"{label} {demand}: {describe(ours, theirs)}")
    assert not faults, "\n".join(faults)
