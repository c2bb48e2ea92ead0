"""Options that several commands share."""

import argparse
from typing import Any


def add_device_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device",
        type=_devices,
        default="auto",
        help="auto (default), cpu, cuda, cuda:N, or GPUs joined by commas",
    )
    parser.add_argument("--threads", type=int, metavar="N", help="CPU threads (default: all cores)")


def where(arguments: argparse.Namespace) -> dict[str, Any]:
    return {"device": arguments.device, "threads": arguments.threads}


def _devices(text: str) -> str | list[str]:
    return text.split(",") if "," in text else text
