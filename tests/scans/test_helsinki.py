"""The sinogram files, their download, and the measured data where they are at hand."""

import functools
import hashlib
import http.server
import threading

import astra
import h5py
import numpy as np
import pytest
import scipy.io
from checks import assert_close
from geometries import circle
from PIL import Image

import astra_volproj as avp
from astra_volproj._cli.main import main
from astra_volproj._compare.cases import measured_case
from astra_volproj._io import download

SINOGRAM = np.random.default_rng(0).random((9, 14))
PARAMETERS = {
    "angles": np.arange(9) * 45.0,
    "pixelSize": 0.05,
    "pixelSizePost": 0.2,
    "distanceSourceOrigin": 410.66,
    "distanceSourceDetector": 553.74,
    "distanceUnit": "mm",
}


def save_v73(path, variables):
    """As MATLAB does: a header block, transposed arrays and UTF-16 strings."""

    def write(group, values):
        for name, value in values.items():
            if isinstance(value, dict):
                write(group.create_group(name), value)
            else:
                is_text = isinstance(value, str)
                group[name] = np.atleast_2d(
                    np.array([*map(ord, value)], np.uint16) if is_text else value
                ).T
                group[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")

    with h5py.File(path, "w", userblock_size=512) as file:
        write(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
@pytest.mark.parametrize("name", ["CtDataFull", "CtDataLimited"])
def test_ct_data(save, name, tmp_path):
    path = tmp_path / "scan.MAT"
    save(path, {name: {"type": "2d", "sinogram": SINOGRAM, "parameters": PARAMETERS}})
    scan = avp.load_scan(tmp_path)
    assert_close(scan.projections, SINOGRAM[:8], 1e-7)  # the last view repeats the first
    expected = astra.create_proj_geom("fanflat", 0.2, 14, circle(8), 410.66, 143.08)
    assert_close(
        astra.geom_2vec(scan.proj_geom)["Vectors"], astra.geom_2vec(expected)["Vectors"], 1e-12
    )
    assert scan.unit == "mm"

    solid = np.stack([SINOGRAM, 2 * SINOGRAM])
    save(path, {name: {"sinogram": solid.T, "parameters": PARAMETERS}})
    assert_close(avp.load_scan(path, views=slice(None)).projections, solid, 1e-7)
    save(path, {name: {"sinogram": SINOGRAM, "parameters": {"angles": np.arange(9.0)}}})
    with pytest.raises(ValueError, match="no field pixelSizePost"):
        avp.load_scan(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match=r"scan\.MAT"):
        avp.load_scan(path)


@pytest.mark.parametrize("bins", [82, 164, 328, 2296])
def test_walnut_files(bins, tmp_path):
    sinogram = np.random.default_rng(0).integers(1, 60000, (bins, 120)).astype(np.uint16)
    if bins == 2296:
        sinogram[:100] = 60000
        scipy.io.savemat(tmp_path / "FullSizeSinograms.mat", {"sinogram120": sinogram})
    elif bins == 328:
        Image.fromarray(sinogram).save(tmp_path / "Walnut_Sinogram.PNG")
    else:
        scipy.io.savemat(tmp_path / f"Data{bins}.mat", {"m": sinogram, "A": scipy.sparse.eye(3)})
    scan = avp.load_scan(tmp_path)
    assert_close(
        scan.projections, -np.log(sinogram.T / 60000) if bins == 2296 else sinogram.T, 1e-6
    )
    expected = astra.create_proj_geom("fanflat", 114.8 / bins, bins, circle(120), 110, 190)
    assert_close(
        scan.proj_geom["Vectors"],
        astra.geom_postalignment(expected, 0.77 * bins / 328)["Vectors"],
        1e-12,
    )
    assert scan.vol_geom()["option"]["WindowMaxX"] == pytest.approx(21.0467, abs=1e-4)


def test_the_measured_walnut(external):
    folder = external("walnut_sinogram.png").parent
    scan = avp.load_scan(folder)
    x = avp.cgls(avp.VolumeProjector(scan.proj_geom, scan.vol_geom(328)), scan.projections, 20).x
    assert (
        np.corrcoef(np.flipud(x).ravel(), np.ravel(Image.open(folder / "walnut.png")))[0, 1] > 0.97
    )
    assert avp.load_scan(folder, centre="auto").centre == pytest.approx(0.77, abs=0.1)


def test_the_measured_htc_phantom(external, tmp_path):
    assert (
        main(
            [
                "reconstruct",
                str(external("htc2022_ta_full.mat").parent),
                "-o",
                str(tmp_path / "x.npy"),
            ]
        )
        == 0
    )
    x, reference = (
        np.load(tmp_path / "x.npy"),
        scipy.io.loadmat(external("htc2022_ta_full_recon_fbp.mat"))["reconFullFbp"] / 0.148322,
    )
    solid = reference > reference.max() / 3
    assert np.corrcoef(x.ravel(), reference.ravel())[0, 1] > 0.97
    assert x[solid].mean() == pytest.approx(reference[solid].mean(), rel=0.03)


@pytest.mark.parametrize("name", ["htc2022_01a_limited.mat", "htc2022_01a_full.mat"])
def test_the_htc_test_set_s_scans_find_their_reference(name, tmp_path):
    parameters = {
        "projectName": "htc2022_01",
        "angles": np.arange(9.0),
        "pixelSizePost": 0.2,
        "distanceSourceOrigin": 400,
        "distanceSourceDetector": 500,
    }
    scan = {"sinogram": np.ones((9, 12)), "parameters": parameters}
    scipy.io.savemat(tmp_path / name, {"CtDataLimited": scan})
    scipy.io.savemat(tmp_path / "htc2022_01a_recon_fbp.mat", {"reconFullFbp": np.ones((8, 8))})
    scan = avp.load_scan(tmp_path / name)
    assert measured_case("", scan, scan.vol_geom(4)).truth == pytest.approx(1 / 0.16)


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A loopback server with a stand-in for one data set. Yields its file and the requests."""
    (folder := tmp_path / "server/records/7/files").mkdir(parents=True)
    scipy.io.savemat(file := folder / "Data82.mat", {"m": np.ones((82, 120))})
    monkeypatch.setattr(
        download,
        "DATA_SETS",
        {"walnut2d": (7, {file.name: f"md5:{hashlib.md5(file.read_bytes()).hexdigest()}"})},
    )
    requests = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

    with http.server.HTTPServer(
        ("127.0.0.1", 0), functools.partial(Handler, directory=tmp_path / "server")
    ) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        monkeypatch.setenv("ASTRA_VOLPROJ_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("ASTRA_VOLPROJ_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield file, requests
        server.shutdown()


def test_downloads_happen_on_request_and_once(mirror, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = ["reconstruct", "walnut2d", "-o", "x.npy", "--size", "8"]
    assert main(command) == 1
    assert "--download" in capsys.readouterr().err
    assert mirror[1] == []
    assert main([*command, "--download"]) == 0
    assert avp.load_scan(avp.download_scan("walnut2d")).projections.shape == (120, 82)
    assert mirror[1] == ["/records/7/files/Data82.mat"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [(lambda file: file.write_bytes(b"other"), "MD5"), (lambda file: file.unlink(), "404")],
)
def test_a_failed_download_leaves_nothing(spoil, message, mirror, tmp_path):
    spoil(mirror[0])
    with pytest.raises(OSError, match=message):
        avp.download_scan("walnut2d")
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
