"""Fetches the public data sets, on request."""

import os
import sys
from pathlib import Path

from .._checks import one_of

# Each set's Zenodo record, and its files with their checksums where those are known.
DATA_SETS: dict[str, tuple[int, dict[str, str | None]]] = {
    "walnut2d": (
        1254206,
        {
            "Data82.mat": "md5:5698942708300bc34b87931c6d91f6b6",
            "Data164.mat": "md5:71600ad279ef231eaaa269d78c447b85",
            "Data328.mat": "md5:4172c77195df57e4c289b9f0f2440b82",
            "FullSizeSinograms.mat": None,
            "GroundTruthReconstruction.mat": "md5:4730bc6421133b71b755fbd892a8e515",
        },
    ),
    "htc2022": (6984868, dict.fromkeys(["htc2022_ta_full.mat", "htc2022_ta_full_recon_fbp.mat"])),
    "walnut3d": (
        6986012,
        dict.fromkeys(
            ["20201111_walnut_.txt", *(f"20201111_walnut_projections_{n}.zip" for n in range(1, 9))]
        ),
    ),
}


def download_scan(name: str, cache: str | os.PathLike[str] | None = None) -> Path:
    """Fetch a public scan from Zenodo, unless it is cached already, and return its folder.

    It checks the checksums that are known. The variable `ASTRA_VOLPROJ_MIRROR` names a server to
    use in place of Zenodo.

    Args:
        name: "walnut2d", "htc2022" or "walnut3d".
        cache: The folder to keep scans in. The default is the variable `ASTRA_VOLPROJ_CACHE`, or
            else the user's cache folder.
    """
    import pooch

    record, files = DATA_SETS[one_of(name, "the data set", list(DATA_SETS))]
    folder = (
        Path(cache or os.environ.get("ASTRA_VOLPROJ_CACHE") or pooch.os_cache("astra-volproj"))
        / name
    )
    server = os.environ.get("ASTRA_VOLPROJ_MIRROR", "https://zenodo.org").rstrip("/")
    for file, checksum in files.items():
        url = f"{server}/records/{record}/files/{file}"
        try:
            pooch.retrieve(url, checksum, file, folder, progressbar=sys.stderr.isatty())
        except (OSError, ValueError) as error:
            raise OSError(
                f"cannot download {url} ({error}): try again, or put the file in {folder}"
            ) from error
    return folder
