"""Simbrunner et al., 3D checkerboard: as in 2D, with 60 rows and up to 500 iterations."""

from checkerboards import run
from common import make_parser

if __name__ == "__main__":
    run(
        3,
        500,
        [".29 / .035", ".41 / .081", ".42 / .11", ".42 / .13"],
        make_parser(__doc__).parse_args(),
    )
