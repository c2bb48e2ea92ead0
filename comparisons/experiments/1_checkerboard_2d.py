"""Simbrunner et al., 2D checkerboard: 60 views of 60 bins, lambda 1e-4, up to 1000 iterations."""

from checkerboards import run
from common import make_parser

if __name__ == "__main__":
    run(
        2,
        1000,
        [".12 / .06", ".19 / .08", ".22 / .08", ".23 / .08"],
        make_parser(__doc__).parse_args(),
    )
