"""cross_build.py FOLDER: builds the module with zig, for the Windows Python in that folder."""

import shutil
import sys
import sysconfig
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tools" / "building"))
import extension

python = Path(sys.argv[1])
# Python's headers are the same on every system, but for this one.
shutil.copytree(sysconfig.get_path("include"), python / "include", dirs_exist_ok=True)
shutil.copy(Path(__file__).with_name("pyconfig.h"), python / "include")
target = extension.Target("win32", "x86_64", (python / "include",), python / "python311.dll")
module = python / "Lib" / "site-packages" / f"{extension.MODULE}.cp311-win_amd64.pyd"
extension.build(extension.zig_compiler(target), target, module)
