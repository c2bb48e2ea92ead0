"""Has Hatchling put the extension module, and the files that go with it, into each wheel."""

import importlib.util
import sys
import sysconfig
import tempfile
from functools import cached_property
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

sys.path.insert(0, str(Path(__file__).parent))
import extension


class Hook(BuildHookInterface):
    @cached_property
    def _compiler(self) -> list[str] | None:
        return extension.system_compiler()

    def dependencies(self) -> list[str]:
        return [] if self._compiler else [extension.ZIG]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if not (self._compiler or importlib.util.find_spec("ziglang")):
            raise RuntimeError(
                f"there is no C++ compiler that suits: pip install '{extension.ZIG}'"
            )
        target, self._scratch = extension.Target.here(), tempfile.TemporaryDirectory()
        module = Path(self._scratch.name, extension.MODULE + sysconfig.get_config_var("EXT_SUFFIX"))
        compiler = self._compiler or extension.zig_compiler(target)
        self.app.display_info(f"compiling the kernels with {' '.join(compiler)}")
        extension.build(compiler, target, module)
        # Those in tools/startup give the children of `astra-volproj run` the drop-in.
        files = [module, *Path(self.root, "tools/startup").glob("_astra_volproj_startup.*")]
        build_data["force_include"] |= {str(file): file.name for file in files}
        # CuPy compiles these at run time. An editable install finds them in the checkout.
        for part in ("math", "cuda") if version != "editable" else ():
            build_data["force_include"][f"kernels/{part}"] = f"astra_volproj/kernels/{part}"
        build_data |= {"pure_python": False, "infer_tag": True}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
