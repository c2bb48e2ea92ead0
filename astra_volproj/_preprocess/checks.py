"""Signs that a scan is not what its description says. Each names the cause and the fix."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._io.geometry import length
from .._io.keys import warnings_about_unread
from .._messages import argument, how_to_state
from .edges import is_truncated, outer_ends
from .flat_field import MOST_LOGGED
from .reader import Reader
from .survey import Survey

_WIDEST_FAN = 120  # degrees
_FINEST_PIXEL = 2e-6  # over its distance from the source; real ones are ten times that, or more
# How much more the rows' sums must change than the columns', for the axis to run along the rows.
_LYING = 3
_MOST_NAMED = 20  # runs of views in one message


def warnings_about_keys(reader: Reader) -> Iterator[str]:
    described, keys = reader.description, reader.source.keys
    yield from keys.warnings
    yield from warnings_about_unread(keys)
    if described.degrees is None:
        return
    span, unit = np.ptp(described.degrees), keys.text("AngleUnit").casefold()
    if 0 < span < 6.6 and len(described.degrees) > 2 and not unit:
        yield (
            f"the angles span only {span:.3g} degrees. If they are in radians, "
            + how_to_state("AngleUnit", "radians")
        )
    elif span > 360 * 14 and unit.startswith("rad"):  # a quarter turn, had they been degrees
        yield f"the angles span {span / 360:.0f} turns. If they are in degrees, drop AngleUnit"
    if not reader.stored.divergent:
        return
    source, detector = (length(keys, f"DistanceSource{end}") for end in ("Origin", "Detector"))
    if detector < source:
        yield (
            f"the detector is nearer the source than the axis is: DistanceSourceDetector is "
            f"{detector:g} and DistanceSourceOrigin {source:g}. Both count from the source"
        )
    pixel = length(keys, "PixelSize") / detector
    fan = 2 * np.degrees(np.arctan(pixel * reader.stored.columns / 2))
    if fan > _WIDEST_FAN or pixel < _FINEST_PIXEL:
        yield (
            f"the units look mixed: PixelSize and the distances make a fan of {fan:.3g} degrees. "
            "State both DistanceUnit and PixelSizeUnit, or write a unit after each number"
        )


def warnings_about_data(survey: Survey) -> Iterator[str]:
    if blank := survey.reader.blank:
        yield (
            f"left out, as they had no beam: {_views_named(blank)}. "
            f"To keep them, {how_to_state('KeepBlankViews', 'yes')}"
        )
    yield from _warnings_about_fields(survey.reader)
    if misread := _warning_about_kind(survey) or _warning_about_level(survey):
        yield misread
    if _lies_on_its_side(survey):
        now = survey.reader.description.orientation.transposed
        yield (
            "the axis of rotation seems to lie horizontal in the images as they are read. To turn "
            f"them, {how_to_state('RotationAxis', 'vertical' if now else 'horizontal')}"
        )
    elif not misread and (warning := _warning_about_width(survey)):
        yield warning


def _views_named(views: Sequence[int]) -> str:
    runs = np.split(np.array(views), np.flatnonzero(np.diff(views) > 1) + 1)
    names = [f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    more = f" and more, {len(views)} in all" if len(names) > _MOST_NAMED else ""
    return f"view{'s' * (len(views) > 1)} {', '.join(names[:_MOST_NAMED])}{more}, counted from 0"


def _warning_about_width(survey: Survey) -> str | None:
    reader, samples = survey.reader, survey.samples
    if samples.shape[2] < 8 or not is_truncated(reader.scan, samples, reader.correct.lacks_flat):
        return None
    is_cropped = len(reader.window.columns) + reader.window.bins[1] <= reader.stored.columns
    return (
        "the sample is wider than the field of view: its shadow is truncated at the sides of the "
        f"{'cropped ' * is_cropped}images. Edges stay in place, but grey values will be off, most "
        f"of all near the rim. {argument('algorithm', 'mbir')} reconstructs the outside too"
    )


def _warnings_about_fields(reader: Reader) -> Iterator[str]:
    flat, dark = reader.correct.flat, reader.correct.dark
    if flat and flat.levels and min(flat.levels) < max(flat.levels) / 2:
        yield (
            f"some flat fields are under half as bright as others: {flat.origin}. "
            f"See {argument('flat', ...)}"
        )
    if flat and dark and flat.levels and max(dark.levels or [0]) > min(flat.levels) * 0.8:
        yield (
            f"a dark field is about as bright as the flat field: {dark.origin}. "
            f"See {argument('dark', ...)}"
        )


def _warning_about_kind(survey: Survey) -> str | None:
    """The air beside an object is bright in an intensity, and dark in line integrals."""
    correct, samples = survey.reader.correct, survey.raw_samples
    if samples.shape[2] < 8 or not np.isfinite(samples).any():
        return None
    low, high = np.quantile(samples[np.isfinite(samples)], [0.01, 0.99])
    if not high - low > 0.01 * abs(high):
        return None
    # An end may lie within the object, so only what all of them show is a sign.
    ends = outer_ends(survey.reader.scan, np.nan_to_num(samples, nan=low, posinf=high, neginf=low))
    air = np.array([np.median(end) - low for end in ends]) / (high - low)
    if correct.kind == "logged" and air.min() > 0.7 and low > -0.1 * high:
        kind = "transmission" if high < 2 else "counts"
        return (
            f"the data are taken as logged, but are highest beside the object, as {kind} would "
            f"be. If so, {how_to_state('Data', kind)}"
        )
    is_lowest_beside = air.max() < 0.1 and low < 0.1 * high
    if correct.kind == "logged" and high > MOST_LOGGED and not is_lowest_beside:
        return (
            f"the data are taken as logged, but reach {high:.3g}, which no beam gets through. "
            f"If they are counts, {how_to_state('Data', 'counts')}"
        )
    has_flat_images = bool(correct.flat and correct.flat.levels)
    if correct.kind != "logged" and is_lowest_beside and not has_flat_images:
        return (
            f"the data are taken as {correct.kind}, but are lowest beside the object, as if "
            f"already logged. If so, {how_to_state('Data', 'logged')}"
        )
    return None


def _warning_about_level(survey: Survey) -> str | None:
    clearest = np.quantile(survey.samples, 0.02)
    # The open beam drifts by some per cent, and an object may fill the field, but not like this.
    if survey.reader.correct.kind == "logged" or -0.4 < clearest < 4:
        return None
    return (
        f"the brightest pixels are {np.exp(-clearest):.3g} times the open beam. "
        f"Check {argument('flat', ...)} or I0, and the key Data"
    )


def _lies_on_its_side(survey: Survey) -> bool:
    """What turns about a vertical axis stays in its rows, so their sums hardly change."""
    views, rows, columns = (samples := survey.samples).shape
    if min(rows, columns) < 8 or views < 4 or survey.scan.radius is not None:
        return False
    if np.ptp(survey.scan.centre[:, 2]) > np.linalg.norm(survey.scan.v[0]):
        return False  # it moves along the axis too
    if (
        survey.reader.description.degrees is None
        and abs(survey.scan.u[:, 2]).max() > abs(survey.scan.v[:, 2]).max()
    ):
        return False  # its vectors say so
    changes = samples - samples.mean(axis=0)
    changes -= changes.mean(axis=(1, 2), keepdims=True)  # the beam's flicker
    # Scaled so that noise gives both the same.
    of_rows, of_columns = changes.mean(axis=2).var() * columns, changes.mean(axis=1).var() * rows
    return bool(of_rows > _LYING * max(of_columns, changes.var(), 1e-8 * samples.var()))
