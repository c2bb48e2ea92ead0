"""Runs each page's `python` and `sh` blocks in order, in an empty folder."""

import importlib.util
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import astra_volproj as avp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"(?ms)^```(python|sh)\n(.*?)^```", page.read_text("utf-8"))


def example_page(page):
    """Those that start a cluster, or many commands, take long."""
    slow = page.name in ("files.md", "scaling.md")
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize("page", [example_page(page) for page in PAGES if blocks(page)])
def test_examples(page, tmp_path):
    source = []
    for language, code in blocks(page):
        if language == "sh":
            commands = map(shlex.split, code.splitlines())
            code = "\n".join(f"__import__('subprocess').check_call({launch(c)})" for c in commands)
        source.append(code)
    run_or_skip(tmp_path, "\n".join(source), "-c", "\n".join(source))


def launch(command):
    """With no shell, so that it runs on Windows too."""
    assert command[0] == "astra-volproj"
    return [sys.executable, "-m", "astra_volproj", *command[1:]]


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
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        other = page.parent / (target or page.name)
        assert other.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", other.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_public_name_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in avp.__all__ if not re.search(rf"\b{name}\b", manual)] == []
