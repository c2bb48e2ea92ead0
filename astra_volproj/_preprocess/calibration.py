"""Settles a scan's centre and direction of rotation from its data, and gathers all warnings."""

from dataclasses import dataclass, field

import numpy as np

from .._fbp.orbit import UnsuitableScanError, find_orbit
from .._geometry.scan import unit
from .._io.geometry import is_rising
from .._io.metadata import how_to_state
from .centre import Fit, Opposites
from .checks import warnings_about_data, warnings_about_keys
from .survey import Survey

# One fit is clearly better than another if its mismatch is below this share of the other's.
_CLEARLY = 0.7
_NEGLIGIBLE = 1e-5  # a mismatch that interpolation alone can cause
_FITS = 0.1  # a mismatch; with a larger one, more is wrong than the centre
# In binned pixels. A smaller error is not worth correcting, or a warning.
_WORTH_USING, _WORTH_A_WARNING = 0.4, 0.9
# Where a half turn's ends do not quite face each other, the estimate is good to this share of how
# far the field's rim moves between them.
_EXTRAPOLATION = 0.15


@dataclass
class Findings:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)  # that nobody asked for
    estimate: float | None = None  # of the centre, in stored pixels


def examine(survey: Survey) -> Findings:
    """It sets the reader's centre, and its direction if that was left to the data."""
    findings = Findings(
        warnings=[*warnings_about_keys(survey.reader), *warnings_about_data(survey)]
    )
    opposites = _opposites(survey)
    fit = opposites.best() if opposites else None
    if opposites and survey.scan.divergent:
        fit, opposites = _check_direction(survey, opposites, fit, findings)
    if opposites and fit:
        _check_centre(survey, opposites, fit, findings)
    elif survey.reader.asked_centre == "auto":
        raise ValueError(
            "cannot estimate the centre of rotation: that needs half a turn or more, and an object "
            "in the plane of the orbit. Give it as a number, with --centre"
            + "".join(f"\nPerhaps because: {warning}" for warning in findings.warnings)
        )
    elif survey.reader.asked_centre is None and survey.reader.description.degrees is not None:
        findings.notes.append("centre: taken as 0; the files give none, and the data cannot tell")
    return findings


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
    return (
        Opposites(scan, survey.sinogram) if usual or survey.reader.asked_centre == "auto" else None
    )


def _is_clearly_better(mismatch: float, other: float) -> bool:
    return mismatch < _FITS and mismatch + _NEGLIGIBLE < _CLEARLY * other


def _check_direction(
    survey: Survey, opposites: Opposites, fit: Fit | None, findings: Findings
) -> tuple[Fit | None, Opposites]:
    """A fan's opposite ray is in another view if it turns the other way."""
    reader, other = survey.reader, opposites.best(reverse=True)
    described, own = reader.description, fit.mismatch if fit else 1
    if not (other and _is_clearly_better(other.mismatch, own)):
        if described.direction == "auto":
            agree = other is None or _is_clearly_better(own, other.mismatch)
            verdict = (
                "the data agree" if fit and agree else "the data cannot tell, so check the image"
            )
            findings.notes.append(f"direction: as above; {verdict}")
        return fit, opposites
    if described.direction == "auto" and described.degrees is not None:
        reader.reverse()
        findings.changes.append("direction: the other way round, as the data show")
        return other, Opposites(survey.scan, survey.sinogram)
    if described.degrees is None:
        fix = "reverse the table's rows, or " + how_to_state("FlipHorizontal", "yes")
    else:
        way = "clockwise" if is_rising(described.degrees) else "reversed"
        fix = how_to_state("RotationDirection", "counterclockwise" if described.negated else way)
    gain = own / max(other.mismatch, _NEGLIGIBLE)
    findings.warnings.append(
        f"the direction of rotation looks wrong: opposite rays agree {gain:.3g} times better the "
        f"other way round. To reverse it, {fix}"
    )
    return other, opposites


def _check_centre(survey: Survey, opposites: Opposites, fit: Fit, findings: Findings) -> None:
    reader, size = survey.reader, survey.window.bins[1]
    findings.estimate = reader.centre + fit.shift * size
    as_it_is = min(opposites.mismatch(0), opposites.mismatch(0, reverse=True))
    error = abs(fit.shift) - _EXTRAPOLATION * opposites.shortfall * survey.scan.columns / 2
    error *= _is_clearly_better(fit.mismatch, as_it_is)
    # A table of vectors has its centre in it.
    unsaid = reader.asked_centre is None and reader.description.degrees is not None
    if reader.asked_centre == "auto" or (unsaid and error > _WORTH_USING):
        reader.centre = findings.estimate
        why = "the files give none, so this is estimated" if unsaid else "estimated"
        note = f"centre: {reader.centre:+.2f}; {why} from the data. --centre sets it"
        (findings.changes if unsaid else findings.notes).append(note)
    elif error > _WORTH_A_WARNING:
        findings.warnings.append(
            f"the centre of rotation looks off: it is taken as {reader.centre:+.2f}, but the data "
            f"give {findings.estimate:+.2f}. To use that, pass --centre auto"
        )
    else:
        findings.notes.append(
            f"centre: {reader.centre:+.2f}; the data give {findings.estimate:+.2f}"
        )
