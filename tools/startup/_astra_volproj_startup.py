"""Gives a child process of `astra-volproj run` the drop-in, once it imports ASTRA.

Python imports this as it starts, so it imports nothing that is not there already.
"""

import os
import sys


class _AfterAstra:
    """A finder that leaves the finding to the others."""

    def __init__(self, inherited: str) -> None:
        self._inherited, self._searching = inherited, False

    def find_spec(self, name: str, path: object = None, target: object = None) -> object:
        if name != "astra" or self._searching:
            return None
        import importlib.util

        self._searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec and spec.loader:
            load = spec.loader.exec_module

            def load_and_install(module: object) -> None:
                load(module)
                if getattr(module, "__name__", "") == name:  # a loader may serve many modules
                    self._install()

            spec.loader.exec_module = load_and_install
        return spec

    def _install(self) -> None:
        import json

        prefix, settings = json.loads(self._inherited)
        try:
            import astra_volproj

            astra_volproj.install(**settings)
        except Exception as error:
            if prefix == sys.prefix:
                raise
            print(f"astra-volproj: {sys.prefix} keeps ASTRA's own model: {error}", file=sys.stderr)


if inherited := os.environ.get("ASTRA_VOLPROJ_RUN"):
    sys.meta_path.insert(0, _AfterAstra(inherited))
