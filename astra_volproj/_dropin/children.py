"""Hands the drop-in on to child processes, through the environment."""

import json
import os
import site
import sys
from pathlib import Path
from typing import Any

# tools/startup has the module that reads this variable, and the file that makes Python import it.
_VARIABLE = "ASTRA_VOLPROJ_RUN"
_STARTER = "_astra_volproj_startup.pth"

_SITE = str(Path(__file__).parent / "site")


def pass_on(settings: dict[str, Any]) -> None:
    """`settings` are arguments of `install`."""
    _set(_VARIABLE, json.dumps([sys.prefix, settings]))
    folders = site.getsitepackages() + [site.getusersitepackages()] * bool(site.ENABLE_USER_SITE)
    if not any(Path(folder, _STARTER).is_file() for folder in folders):
        _set("PYTHONPATH", os.pathsep.join([_SITE, *_other_paths()]))


def stop_passing_on() -> None:
    _set(_VARIABLE, "")
    if _SITE in os.environ.get("PYTHONPATH", ""):
        _set("PYTHONPATH", os.pathsep.join(_other_paths()))


def without_drop_in() -> dict[str, str]:
    """The environment for a child that is to have ASTRA's own model."""
    return {name: value for name, value in os.environ.items() if name != _VARIABLE}


def _other_paths() -> list[str]:
    paths = os.environ.get("PYTHONPATH")
    return [path for path in paths.split(os.pathsep) if path != _SITE] if paths else []


def _set(name: str, value: str) -> None:
    if not value:
        os.environ.pop(name, None)
    elif os.environ.get(name) != value:
        os.environ[name] = value
