"""Draws how well the centre and the roll fit the data, on Matplotlib's axes."""

from typing import Any

import numpy as np

from .._preprocess.calibration import Calibration

_POINTS = 41
_CENTRE_REACH = 8  # in binned pixels, to each side of the estimate
_ROLL_REACH = 3  # likewise, in pixels at the image's end


def plot_centre(panel: Any, found: Calibration) -> None:
    if found.centre is None or found.mismatch_at is None:
        return _say_unknown(panel, "centre")
    reach = _CENTRE_REACH * found.survey.window.bins[1]
    centres = _range(found.centre, found.reader.centre, reach)
    panel.plot(centres, [found.mismatch_at(centre) for centre in centres])
    _mark(panel, found.centre, found.reader.centre)
    panel.set(title="the mismatch of opposite rays", xlabel="centre, in stored pixels")


def plot_roll(panel: Any, found: Calibration) -> None:
    if found.roll is None or found.symmetry is None:
        return _say_unknown(panel, "roll")
    mirror, fit, name = found.symmetry
    rolls = _range(found.roll, found.reader.roll, np.degrees(_ROLL_REACH / mirror.lever))
    panel.plot(rolls, mirror.mismatches(fit, rolls - found.roll + fit.turn))
    _mark(panel, found.roll, found.reader.roll)
    panel.set(title=f"the asymmetry of {name}", xlabel="roll, in degrees")


def plot_axis(panel: Any, found: Calibration) -> None:
    """In the image that gave the roll."""
    if found.symmetry is None:
        return panel.set_axis_off()
    mirror, fit, name = found.symmetry
    low, high = np.quantile(mirror.images[0], [0.002, 0.998])
    panel.imshow(mirror.images[0], cmap="gray", vmin=low, vmax=high, aspect="auto")
    rows, columns = mirror.axis(fit.shift, fit.turn)
    panel.plot(columns, rows, color="C1", linewidth=1, scalex=False, scaley=False)
    panel.set_title(f"the axis in {name}")


def _range(estimate: float, used: float, reach: float) -> Any:
    """About the estimate, and as far as the value in use."""
    reach = max(reach, 1.2 * abs(used - estimate))
    return estimate + reach * np.linspace(-1, 1, _POINTS)


def _mark(panel: Any, estimate: float, used: float) -> None:
    panel.axvline(estimate, color="C1", label=f"estimated: {estimate:+.2f}")
    panel.axvline(used, color="black", linestyle=":", label=f"used: {used:+.2f}")
    panel.set_ylim(bottom=0)
    panel.legend()


def _say_unknown(panel: Any, name: str) -> None:
    panel.set_axis_off()
    panel.text(0.5, 0.5, f"the data cannot tell the {name}", ha="center")
