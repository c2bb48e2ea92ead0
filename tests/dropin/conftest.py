import astra
import pytest

import astra_volproj as avp


@pytest.fixture(autouse=True)
def clean_astra():
    yield
    avp.uninstall()
    astra.clear()
    astra.projector3d.clear()
