"""Runs benchmarks/run.py, with the same arguments."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    script = Path(__file__).parent / "benchmarks" / "run.py"
    sys.exit(subprocess.call([sys.executable, script, *sys.argv[1:]]))
