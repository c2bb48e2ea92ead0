"""Stands in for the .pth file where Python does not read that, as after `pip install --target`.

Any Python may come across this, so it keeps to what all of them can run.
"""

import os
import sys

try:
    if sys.version_info >= (3, 11):  # noqa: UP036
        __import__("_astra_volproj_startup")
except ImportError:
    pass

# The one that this hides runs too.
_here = os.path.dirname(os.path.abspath(__file__))  # noqa: PTH100, PTH120
sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != _here]  # noqa: PTH100
_this = sys.modules.pop("sitecustomize")
try:
    __import__("sitecustomize")
except ImportError:
    sys.modules["sitecustomize"] = _this
