"""What MkDocs runs while it builds the manual."""

import re
from typing import Any

import griffe

from astra_volproj._cli.main import make_parsers

# Readers use such a method as an attribute.
griffe.stdlib_decorators["astra_volproj._operators.attributes.Derived"] = {"property"}

_COLUMNS = 84  # what a code block shows without scrolling


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Turns the line `<!-- help: COMMAND -->` into that command's help."""
    return re.sub(r"(?m)^<!-- help: (\w+) -->$", lambda found: _help(found[1]), markdown)


def _help(command: str) -> str:
    parser = make_parsers()[1][command]
    formatter = parser.formatter_class
    parser.formatter_class = lambda prog: formatter(prog, width=_COLUMNS)
    return f"```text\n{parser.format_help()}```"
