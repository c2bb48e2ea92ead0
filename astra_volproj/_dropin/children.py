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


def pass_on(settings: dict[str, Any]) -> None:
    """`settings` are arguments of `install`."""
    os.environ[_VARIABLE] = json.dumps([sys.prefix, settings])
    folders = site.getsitepackages() + [site.getusersitepackages()] * bool(site.ENABLE_USER_SITE)
    if not any(Path(folder, _STARTER).is_file() for folder in folders):
        paths = str(Path(__file__).parent / "site"), os.environ.get("PYTHONPATH")
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
