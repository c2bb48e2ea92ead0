"""Runs the tutorial, which saves its pictures: python tools/manual/draw_tutorial.py"""

import subprocess
import sys
from pathlib import Path

from pages import program

DOCS = Path(__file__).parents[2] / "docs"

if __name__ == "__main__":
    command = [sys.executable, "-c", program(DOCS / "tutorial.md")]
    sys.exit(subprocess.call(command, cwd=DOCS / "images" / "tutorial"))
