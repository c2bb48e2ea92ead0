"""A page's examples as one program. The tests run it, and so does the tutorial's drawing."""

import re
import shlex
import sys
from pathlib import Path


def program(page: Path) -> str:
    """Its `python` and `sh` blocks, in order."""
    blocks = re.findall(r"(?ms)^```(python|sh)\n(.*?)^```", page.read_text("utf-8"))
    return "\n".join(code if language == "python" else _calls(code) for language, code in blocks)


def quoted_output(page: Path) -> list[str]:
    """The lines that the page says its examples print."""
    blocks = re.findall(r'(?ms)^```text title="Output"\n(.*?)^```', page.read_text("utf-8"))
    return "".join(blocks).splitlines()


def _calls(commands: str) -> str:
    """With no shell, so that they run on Windows too."""
    calls = []
    for name, *arguments in map(shlex.split, commands.splitlines()):
        if name != "astra-volproj":
            raise ValueError(f"an sh block may only run astra-volproj, and not {name}")
        command = [sys.executable, "-m", "astra_volproj", *arguments]
        calls.append(f"__import__('subprocess').check_call({command})")
    return "\n".join(calls)
