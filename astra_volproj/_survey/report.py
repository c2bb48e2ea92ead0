"""The two tables of `doctor --gpu`."""

import time

from . import checks, timings

# Seconds from the start after which each step begins nothing new. The last kernel that is begun may
# take ten more, which leaves all of it under two minutes.
_FLOAT32, _OURS, _ASTRA_S, _FLOAT64 = 60, 75, 95, 100
_LATE = "no time"


def report(device: int) -> bool:
    """Prints them. Returns whether nothing failed."""
    start = time.monotonic()
    single = _errors(device, "float32", start + _FLOAT32)
    if _failures(single):
        times = ["no times: a check failed"]
    elif _LATE in single.values():
        times = ["no times: the kernels are not all compiled yet"]
    else:
        times = _times(device, start)
    double = _errors(device, "float64", start + _FLOAT64)
    print(f"\n{'error against the CPU':<28}{'float32':>16}{'float64':>16}")
    for name in checks.CHECKS:
        print(f"{name:<28}{single[name].partition(':')[0]:>16}{double[name].partition(':')[0]:>16}")
    for fault in dict.fromkeys(text for text in _failures(single, double) if ":" in text):
        print(fault)
    if _LATE in (*single.values(), *double.values()):
        print("Compiling took too long for all checks. It is kept: please run this again.")
    print("", *times, sep="\n")
    return not _failures(single, double) and not any("FAILED" in line for line in times)


def _failures(*columns: dict[str, str]) -> list[str]:
    return [text for column in columns for text in column.values() if "FAILED" in text]


def _errors(device: int, dtype: str, deadline: float) -> dict[str, str]:
    try:
        if not checks.compile_kernels(device, dtype, deadline):
            return dict.fromkeys(checks.CHECKS, _LATE)
    except Exception as failure:
        return dict.fromkeys(checks.CHECKS, _fault(failure))
    return {name: _verdict(name, device, dtype) for name in checks.CHECKS}


def _verdict(check: str, device: int, dtype: str) -> str:
    try:
        error = checks.error_of(check, device, dtype)
    except Exception as failure:
        return _fault(failure)
    return f"{error:.0e} {'ok' if error <= checks.TOLERANCES[dtype] else 'FAILED'}"


def _fault(failure: Exception) -> str:
    return f"FAILED: {type(failure).__name__}, {failure}"


def _times(device: int, start: float) -> list[str]:
    if reason := timings.why_not_a_card(device):
        return [f"no times: {reason}"]
    ours, notes = {}, []
    for scan in timings.SCANS:
        try:
            if time.monotonic() > start + _OURS:
                notes.append(f"{scan}: {_LATE}")
            else:
                ours[scan] = timings.our_seconds(scan, device)
        except Exception as failure:
            notes.append(f"{scan}: {_fault(failure)}")
    theirs, fault = timings.astra_s_seconds(device, max(start + _ASTRA_S - time.monotonic(), 1))
    lines = [f"{'forward + back, in ms':<28}{'CuPy':>8}{'NumPy':>8}{'ASTRA':>8}{'ratio':>8}"]
    for scan, (on_gpu, on_host) in ours.items():
        line = f"{scan:<28}{1e3 * on_gpu:8.1f}{1e3 * on_host:8.1f}"
        if scan in theirs:
            line += f"{1e3 * theirs[scan]:8.1f}{on_host / theirs[scan]:8.2f}"
        lines.append(line)
    if theirs:
        notes.insert(0, "The ratio is our time over ASTRA's, both with NumPy arrays.")
    return lines + notes + [f"ASTRA was not timed on all scans: {fault}"] * bool(fault)
