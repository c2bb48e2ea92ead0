"""Today's pickles. Those of earlier releases are under tests/releases."""

import copy
import pickle

import astra
import numpy as np
import pytest
from checks import assert_close
from geometries import KINDS, circle, random_geometry, small_cone
from scan_files import save

import astra_volproj as avp
from astra_volproj._pickles import versions
from astra_volproj._pickles.plans import geometries_of

MODELS = [avp.VolumeProjector, avp.LineProjector, avp.JosephProjector]


class Labelled(avp.VolumeProjector):
    def __init__(self, label):
        super().__init__(*small_cone(), "fraction")
        self.label = label


def test_they_name_only_public_classes_and_hold_only_the_geometry(tmp_path):
    pg = astra.create_proj_geom("cone", 2, 2, 8, 8, circle(1000), 50, 50) | {"note": lambda: 0}
    A = avp.VolumeProjector(pg, astra.create_vol_geom(4, 4, 4))
    result = avp.nag(A, np.ones(A.proj_shape), 1)
    assert len(pickle.dumps(A)) < 8 * 1000 + 1000
    things = [A.T, result, avp.load_scan(save(tmp_path)), *(m(*small_cone()) for m in MODELS)]
    assert b"astra_volproj._" not in pickle.dumps(things)


def test_saved_modules_name_only_public_classes():
    torch = pytest.importorskip("torch")
    from astra_volproj.torch import TorchFBP, TorchProjector

    projector = TorchProjector(avp.VolumeProjector(*small_cone()))
    model = torch.nn.Sequential(projector, TorchFBP(*small_cone(), filter="hann", extend=False))
    expected = model(x := torch.rand(projector.projector.vol_shape))
    assert b"astra_volproj._" not in (stored := pickle.dumps(model))
    assert torch.equal(pickle.loads(stored)(x), expected)


@pytest.mark.parametrize("model", MODELS)
def test_a_subset_is_stored_as_it_was_made(model):
    pg, vg = small_cone()
    A = model(pg, vg).subset([7, 2, 3]).subset([2, 0])
    pg["ProjectionAngles"] += 1
    vg["option"]["WindowMinX"] -= 1
    x = np.random.default_rng(0).random(A.vol_shape)
    for twin in (pickle.loads(pickle.dumps(A)), copy.deepcopy(A)):
        assert_close(twin(x), A(x), 0)


def test_a_subclass_keeps_its_attributes_and_its_norm():
    norm = (A := Labelled("mine")).norm()
    twin = pickle.loads(pickle.dumps(A))
    assert (type(twin), twin.label, twin._norm.value) == (Labelled, "mine", norm)


def test_one_for_a_gpu_loads_without_one(emulate):
    with emulate(2):
        stored = pickle.dumps(avp.VolumeProjector(*small_cone(), device="cuda:1"))
    with emulate(1), pytest.raises(ValueError, match="no cuda:1"):
        pickle.loads(stored).device  # noqa: B018
    assert pickle.loads(stored).matrix(0).nnz


def test_a_later_format_is_refused_with_its_cause(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(versions, "VERSION", versions.VERSION + 1)
        stored = pickle.dumps(avp.VolumeProjector(*small_cone()))
    with pytest.raises(ValueError, match="upgrade"):
        pickle.loads(stored)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_the_geometry_behind_a_plan_has_its_weights(kind, seed):
    A = avp.VolumeProjector(*random_geometry(kind, seed), device="cpu")
    x = np.random.default_rng(0).random(A.vol_shape)
    assert_close(avp.VolumeProjector(*geometries_of(A._plan), device="cpu")(x), A(x), 1e-9)
