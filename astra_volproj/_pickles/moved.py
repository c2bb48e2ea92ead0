"""Pickles of formats 1 and 2 name private classes by where they then were."""

import importlib
import sys
from types import ModuleType

# The old module, and for each old name in it, the module and the name of today.
_MOVED = {
    "_fbp.operator": {"Operator": "_fbp.runner:Runner"},
    "_geometry.group": {"Kin": "_geometry.group:FamilySet"},
    "_projectors.base": {
        "Transpose": "_operators.algebra:Transpose",
        "_on_flat": "_operators.base:on_flat",
    },
    "_projectors.norm": {"Norm": "_operators.norm:Norm"},
    "_scans": {},
    "_scans.field": {"FieldOfView": "_pickles.moved:Record"},
    "_scans.loading": {
        "MeasuredScan": "_pipeline.loading:MeasuredScan",
        "_closed": "_pickles.moved:Record",
    },
    "_scans.metadata": {"Metadata": "_pickles.moved:Record"},
    "_scans.source": {"Source": "_pickles.moved:Record"},
}
_PACKAGE = __name__.partition(".")[0]


class Record:
    """Stands for a class of which only the stored fields are still read."""


def keep_old_names() -> None:
    for old_module, names in _MOVED.items():
        path = f"{_PACKAGE}.{old_module}"
        module = sys.modules.setdefault(path, ModuleType(path))
        for old_name, place in names.items():
            home, name = place.split(":")
            setattr(module, old_name, getattr(importlib.import_module(f"{_PACKAGE}.{home}"), name))
