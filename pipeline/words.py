"""Numbers, lists and names as messages spell them."""

import math

__all__ = ["counted", "duration", "parts_of", "shortened", "size", "with_bar"]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def size(count: float) -> str:
    """Spell a number of bytes in decimal units."""
    for unit in ("kB", "MB", "GB", "TB"):
        count /= 1000
        if count < 999.5:
            return f"{count:.3g} {unit}"
    return f"{count:,.0f} TB"


def duration(seconds: float) -> str:
    if math.isinf(seconds):
        return "no time limit"
    for unit, length, from_count in (("d", 86400, 2), ("h", 3600, 1), ("min", 60, 1)):
        if seconds >= from_count * length:
            return f"{round(seconds / length, 1):,g} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def with_bar(value: float, error: float) -> str:
    """Spell a value to the second digit of its bar, and with at most seven digits."""
    if math.isnan(value):
        return ""
    if not math.isfinite(value + error):
        return f"{value:.4g}" + " ± inf" * (error == math.inf)
    error = float(f"{error:.2g}")
    unit = max(error, 1e-5 * abs(value))
    digits = 1 - math.floor(math.log10(unit or 1.0))
    rounded = round(value, digits) + 0.0
    if error == unit and -4 < digits <= 5:
        return f"{rounded:.{max(digits, 0)}f} ± {error:.{max(digits, 0)}f}"
    is_plain = rounded and -4 < digits <= 8
    shown = f"{rounded:.{max(digits, 0)}f}" if is_plain else f"{rounded:.7g}"
    return f"{shown} ± {error:.2g}"


def shortened(lines: list[str], most: int) -> list[str]:
    return lines if len(lines) <= most else [*lines[:most], f"... and {len(lines) - most:,} more"]


def parts_of(operator: str) -> tuple[str, str]:
    """Name the Hermitian A and B of an operator A + iB. Each is computed as an operator."""
    return f"Re {operator}", f"Im {operator}"
