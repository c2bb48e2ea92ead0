"""Settles a scan's centre, roll and direction of rotation from its data."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._fbp.orbit import UnsuitableScanError, find_orbit
from .._geometry.scan import unit
from .._io.geometry import is_rising
from .._messages import argument, how_to_state
from .centre import Fit, Opposites
from .reader import Reader
from .roll import EXTRAPOLATION, Symmetry, find_roll
from .survey import Survey

# One fit is clearly better than another if its mismatch is below this share of the other's.
_CLEARLY = 0.7
_FAR = 0.5  # likewise for a poor fit, which is worth a warning but not to be relied on
_NEGLIGIBLE = 1e-5  # a mismatch that interpolation alone can cause
_FITS = 0.1  # a mismatch; with a larger one, more is wrong than the centre
# In binned pixels, at the detector's end for a roll. Less is not worth correcting, or a warning.
_WORTH_USING, _WORTH_A_WARNING = 0.4, 0.9
_SURE = 4  # standard errors; they come from a dozen bands, and so are rough themselves


@dataclass
class Calibration:
    survey: Survey  # of the calibrated reader
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)  # that nobody asked for
    refusal: str = ""  # if an estimate was asked for, and there is none
    centre: float | None = None  # as the data give it, in stored pixels
    mismatch_at: Callable[[float], float] | None = None  # of opposite rays, for any centre
    roll: float | None = None  # as the data give it, in degrees
    symmetry: Symmetry | None = None  # which gave that

    @property
    def reader(self) -> Reader:
        return self.survey.reader

    def use(self, reader: Reader) -> None:
        self.survey = self.survey.of(reader)


def calibrate(survey: Survey) -> Calibration:
    found, opposites = Calibration(survey), _opposites(survey)
    if survey.scan.dimensions == 3:
        _settle_roll(found, opposites)
        opposites = opposites if found.survey is survey else _opposites(found.survey)
    fit = opposites.best() if opposites else None
    if opposites and survey.scan.divergent:
        fit, opposites = _settle_direction(found, opposites, fit)
    if opposites and fit:
        _settle_centre(found, opposites, fit)
    elif found.reader.asked("centre") == "auto":
        found.refusal = (
            "cannot estimate the centre of rotation: that needs half a turn or more, and an object "
            f"in the plane of the orbit. Give it as a number, with {argument('centre', ...)}"
        )
    elif _is_unsaid(found.reader, "centre"):
        found.notes.append("centre: taken as 0; the files give none, and the data cannot tell")
    return found


def _opposites(survey: Survey) -> Opposites | None:
    """None unless the scan goes round a circle, with a flat detector."""
    scan = survey.scan
    if len(survey.views) < 2 or scan.columns < 8 or not np.isfinite(survey.sinogram).all():
        return None
    try:
        orbit = find_orbit(scan)
    except UnsuitableScanError:
        return None
    # A table of vectors may have the rows run along the axis, and then one is no sinogram.
    if abs(unit(scan.u[0]) @ orbit.sideways[0]) < 0.5:
        return None
    level = np.ptp(orbit.heights) <= np.linalg.norm(scan.v[0]) or scan.dimensions == 2
    usual = level and scan.radius is None and np.ptp(orbit.radius) < 0.01 * orbit.radius.mean()
    asked = survey.reader.asked("centre") == "auto"
    return Opposites(scan, survey.sinogram) if usual or asked else None


def _is_unsaid(reader: Reader, name: str) -> bool:
    """A table of vectors has its centre and its roll in it."""
    return reader.asked(name) is None and reader.description.degrees is not None


def _is_clearly_better(mismatch: float, other: float) -> bool:
    return mismatch < _FITS and mismatch + _NEGLIGIBLE < _CLEARLY * other


def _settle_roll(found: Calibration, opposites: Opposites | None) -> None:
    reader, size = found.reader, found.survey.window.bins[1]
    fit = opposites and opposites.best()
    symmetry = find_roll(reader, reader.centre + fit.shift * size if fit else None)
    # In binned pixels for each degree.
    lever = np.radians(max(reader.window.shape) / 2)
    if isinstance(symmetry, Symmetry):
        turn, error = symmetry.fit.turn, symmetry.fit.error
        is_clear = abs(turn) > _SURE * error
        if not is_clear and 2 * error * lever > _WORTH_A_WARNING:
            symmetry = f"they leave it open by {2 * error:.2g} degrees"
    if isinstance(symmetry, str):
        if reader.asked("roll") == "auto":
            advice = f"Give it as a number, with {argument('roll', ...)}"
            found.refusal = f"cannot tell the detector's roll from the data: {symmetry}. {advice}"
        found.notes.append(f"roll: taken as {reader.roll:g}; the data cannot tell: {symmetry}")
        return
    found.roll, found.symmetry = reader.roll + turn, symmetry
    estimate = f"{found.roll:+.3f} +- {error:.3f} degrees"
    pixels_off = is_clear * abs(turn) * lever
    if _takes_estimate(found, "roll", estimate, pixels_off, f"{reader.roll:+.3f}"):
        found.use(replace(reader, roll=found.roll))


def _settle_direction(
    found: Calibration, opposites: Opposites, fit: Fit | None
) -> tuple[Fit | None, Opposites]:
    """A fan's opposite ray is in another view if it turns the other way."""
    described, other = found.reader.description, opposites.best(reverse=True)
    own = fit.mismatch if fit else 1
    if not (other and _is_clearly_better(other.mismatch, own)):
        if described.direction == "auto":
            agree = other is None or _is_clearly_better(own, other.mismatch)
            verdict = (
                "the data agree" if fit and agree else "the data cannot tell, so check the image"
            )
            found.notes.append(f"direction: as above; {verdict}")
        return fit, opposites
    if described.direction == "auto" and described.degrees is not None:
        found.use(found.reader.reversed())
        found.changes.append("direction: the other way round, as the data show")
        return other, Opposites(found.survey.scan, found.survey.sinogram)
    if described.degrees is None:
        fix = "reverse the table's rows, or " + how_to_state("FlipHorizontal", "yes")
    else:
        way = "clockwise" if is_rising(described.degrees) else "reversed"
        fix = how_to_state("RotationDirection", "counterclockwise" if described.negated else way)
    gain = own / max(other.mismatch, _NEGLIGIBLE)
    found.warnings.append(
        f"the direction of rotation looks wrong: opposite rays agree {gain:.3g} times better the "
        f"other way round. To reverse it, {fix}"
    )
    return other, opposites


def _settle_centre(found: Calibration, opposites: Opposites, fit: Fit) -> None:
    reader, survey = found.reader, found.survey
    found.centre = reader.centre + fit.shift * survey.window.bins[1]

    def mismatch_at(centre: float) -> float:
        shift = (centre - reader.centre) / survey.window.bins[1]
        return min(opposites.mismatch(shift), opposites.mismatch(shift, reverse=True))

    found.mismatch_at = mismatch_at
    # Where a half turn's ends do not quite face each other, the field's rim moves between them.
    error = abs(fit.shift) - EXTRAPOLATION * opposites.shortfall * survey.scan.columns / 2
    present = mismatch_at(reader.centre)
    is_clear = _is_clearly_better(fit.mismatch, present)
    estimate, now = f"{found.centre:+.2f}", f"{reader.centre:+.2f}"
    if _takes_estimate(found, "centre", estimate, is_clear * error, now):
        found.use(replace(reader, centre=found.centre))
    elif _FITS <= fit.mismatch < _FAR * present and error > _WORTH_A_WARNING:
        found.warnings.append(
            f"the centre of rotation may be off: it is taken as {now}, but opposite rays agree "
            f"far better at {estimate}, though not well even there. Compare the trial slices of "
            f"astra-volproj inspect, and pass {argument('centre', ...)}"
        )


def _takes_estimate(found: Calibration, name: str, estimate: str, error: float, now: str) -> bool:
    """It says what becomes of it. `error` is how many pixels the geometry is clearly off."""
    is_unsaid = _is_unsaid(found.reader, name)
    if found.reader.asked(name) == "auto" or (is_unsaid and error > _WORTH_USING):
        why = "the files give none, so this is estimated" if is_unsaid else "estimated"
        note = f"{name}: {estimate}; {why} from the data. {argument(name, ...)} sets it"
        (found.changes if is_unsaid else found.notes).append(note)
        return True
    if error > _WORTH_A_WARNING:
        what = "centre of rotation" if name == "centre" else "detector's roll"
        found.warnings.append(
            f"the {what} looks off: it is taken as {now}, but the data give {estimate}. "
            f"To use that, pass {argument(name, 'auto')}"
        )
    else:
        found.notes.append(f"{name}: {now}; the data give {estimate}")
    return False
