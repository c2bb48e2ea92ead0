"""Runs each page's examples in an empty folder, and holds them to what the page says."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from manual.pages import program, quoted_output

import astra_volproj as avp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
NUMBER = re.compile(r"\d+(?:\.\d+)?")


def example_page(page):
    """The how-tos and the command line's page start clusters, commands and many solvers."""
    is_slow = page.parent.name == "how-to" or page.name == "command-line.md"
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] * is_slow)


def says_the_same(quoted, printed):
    """Solvers that fit noise amplify rounding, which differs between processors."""
    if NUMBER.split(quoted) != NUMBER.split(printed):
        return False
    expected, found = (list(map(float, NUMBER.findall(line))) for line in (quoted, printed))
    return expected == pytest.approx(found, rel=0.04)


def run_page(page, folder):
    source = program(page)
    printed = run_or_skip(folder, source, "-c", source).splitlines()
    for line in quoted_output(page):
        assert any(says_the_same(line, other) for other in printed), (line, printed)


@pytest.mark.parametrize("page", [example_page(p) for p in PAGES if program(p) and p != TUTORIAL])
def test_examples(page, tmp_path):
    run_page(page, tmp_path)


@pytest.mark.slow
def test_the_tutorial_makes_its_own_pictures(external, tmp_path, monkeypatch):
    shutil.copytree(external("htc2022_ta_full.mat").parent, tmp_path / "cache" / "htc2022")
    monkeypatch.setenv("ASTRA_VOLPROJ_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("MPLBACKEND", "agg")
    run_page(TUTORIAL, tmp_path)
    shown = re.findall(r"images/tutorial/(.*)\)", TUTORIAL.read_text("utf-8"))
    assert sorted(shown) == sorted(picture.name for picture in tmp_path.glob("*.png"))


def run_or_skip(folder, source, *arguments):
    """What needs a missing extra is skipped as a whole, and says so. CI allows no such skip."""
    for name in ("torch", "distributed"):
        if f"astra_volproj.{name}" in source and not importlib.util.find_spec(name):
            (pytest.fail if os.environ.get("ASTRA_VOLPROJ_TEST_ALL") else pytest.skip)(
                f"needs {name}"
            )
    result = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, errors="replace"
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def run_example(folder, name, *arguments, launcher=()):
    """The numbers that it prints, by their names."""
    script = ROOT / "examples" / name
    output = run_or_skip(folder, script.read_text("utf-8"), *launcher, script, *arguments)
    return {name: float(value) for name, value in re.findall(r"(?m)^(.+): ([\d.e+-]+)$", output)}


def test_the_swap_example(tmp_path):
    theirs = run_example(tmp_path, "swap.py")
    ours = run_example(tmp_path, "swap.py", launcher=["-m", "astra_volproj", "run"])
    assert ours["error"] < 0.8 * theirs["error"]


@pytest.mark.slow
def test_the_walnut_example(external, tmp_path):
    printed = run_example(tmp_path, "walnut.py", external("walnut_sinogram.png").parent)
    assert printed["volume"] < printed["line"]
    assert (tmp_path / "walnut.png").exists()


@pytest.mark.slow
def test_the_training_example(tmp_path):
    losses = list(run_example(tmp_path, "training.py").values())
    assert losses[-1] < losses[0]


def test_the_citation_file():
    citation = pytest.importorskip("yaml").safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == avp.__version__
    readme = (ROOT / "README.md").read_text("utf-8")
    assert all(author["family-names"] in readme for author in citation["references"][0]["authors"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"(?ms)^```.*?^```", "", page.read_text("utf-8"))
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)", text):
        other = page.parent / (target or page.name)
        assert other.exists(), target
        if anchor.startswith("astra_volproj."):
            assert f"::: {anchor}\n" in other.read_text("utf-8")
        elif anchor:
            headings = re.findall(r"(?m)^#+ (.*)", other.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_public_name_is_in_the_reference():
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    names = [*avp.__all__, *(f"phantoms.{name}" for name in avp.phantoms.__all__)]
    assert [name for name in names if f"::: astra_volproj.{name}\n" not in pages] == []


def test_every_script_that_the_manual_names_exists():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    scripts = set(re.findall(r"\b(?:comparisons|examples|tests|tools)/[\w/]+\.py", text))
    assert len(scripts) > 10
    assert [script for script in scripts if not (ROOT / script).exists()] == []
