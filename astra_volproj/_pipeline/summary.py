"""Says how a scan is being read."""

from collections.abc import Iterator

import numpy as np

from .._io.geometry import is_rising, length
from .._io.keys import unread
from .._preprocess.reader import Reader


def summary(reader: Reader) -> Iterator[str]:
    source, correct, described = reader.source, reader.correct, reader.description
    rows, columns = correct.shape
    turned = f", {described.orientation}" if str(described.orientation) else ""
    yield f"views: {source.views} of {rows} x {columns} pixels{turned}; from {source.contents}"
    yield f"beam: {_beam(reader)}"
    if (degrees := described.degrees) is not None:
        way = "counterclockwise" if is_rising(degrees) else "clockwise"
        yield f"angles: {degrees[0]:.6g} to {degrees[-1]:.6g} degrees, {way}"
    reason = " (assumed)" if correct.assumed else ""
    yield f"data: {correct.kind}{reason}, stored as {correct.dtype.name}"
    if correct.kind == "counts":
        yield f"flat: {correct.flat.origin if correct.flat else 'the air in each view'}"
        yield f"dark: {correct.dark.origin if correct.dark else 'none'}"
    for field in (source.flat, source.dark):
        if field and field not in (correct.flat, correct.dark):
            yield f"unused: {field.origin}"
    if ignored := [*source.ignored, *(entry.key for entry in unread(source.keys) if entry.line)]:
        yield "ignored keys: " + ", ".join(key[:40] for key in ignored[:80])
    yield from (f"assumed: {note}" for note in source.notes)
    if source.credit:
        yield f"credit: {source.credit}"


def _beam(reader: Reader) -> str:
    scan, keys, unit = reader.stored, reader.source.keys, reader.description.unit
    kind = "parallel" if not scan.divergent else "cone" if scan.dimensions == 3 else "fan"
    sizes = {"pixel size": np.median(np.linalg.norm(scan.u, axis=1))}
    if reader.description.degrees is None:
        kind += f", by the vectors in {keys.name}"
        if scan.divergent:
            sizes["source to origin"] = np.median(np.linalg.norm(scan.source, axis=1))
            sizes["source to detector"] = np.median(np.linalg.norm(scan.beam, axis=1))
    elif scan.divergent:
        sizes["source to axis"] = length(keys, "DistanceSourceOrigin")
        sizes["source to detector"] = length(keys, "DistanceSourceDetector")
    text = ", ".join(f"{name} {value:.6g} {unit}".strip() for name, value in sizes.items())
    return f"{kind}; {text}" + ("" if unit else " (in no stated unit)")
