"""Numbers as text. Whatever its size, each keeps at least three significant digits."""

import math

SIGNIFICANT = 3
# Outside this range a number is written with an exponent.
SMALL = 1e-4
LARGE = 1e12
# Above this, decimals are left off.
WHOLE = 1e7
# A share within NEAR_ONE of 1 shows two digits of the gap, unless the gap is rounding error.
NEAR_ONE = 1e-3
ROUNDING = 1e-10


def _place(size: float) -> int:
    """The decimal place of a number's first digit, once rounded: 2 for 0.03, and -1 for 30."""
    return -int(f"{size:.{SIGNIFICANT - 1}e}".partition("e")[2])


def number(value: float, decimals: int = 3, *, width: float = 0.0, plain: bool = False) -> str:
    """A number for reading, with `decimals` decimals or as many more as it needs.

    `width` is that of an interval that the number belongs to, whose ends must not look alike.
    `plain` is for a terminal: ASCII, with no separator between thousands.

    >>> [number(value) for value in (0.8512, 0.02049, 2.01e-5, 0.999983, 1234.5)]
    ['0.851', '0.0205', '2.01e-05', '0.999983', '1,234.500']
    """
    if math.isnan(value):
        return "-" if plain else "–"
    if math.isinf(value):
        return str(value) if plain else "∞" if value > 0 else "-∞"
    size = abs(value)
    if size == 0:
        return f"{0:.{decimals}f}"
    is_count = decimals == 0 and size % 1 == 0
    places = [0 if is_count and size < LARGE else _place(size) + SIGNIFICANT - 1]
    if ROUNDING < 1 - size < NEAR_ONE:
        places.append(_place(1 - size) + 1)
    if ROUNDING * size < width < math.inf:
        places.append(_place(width / 4))
    if not SMALL <= size < LARGE:
        return f"{value:.{max(places) - _place(size)}e}"
    places.append(decimals if size < WHOLE else 0)
    return f"{value:{'' if plain else ','}.{max(places)}f}"


def with_interval(estimate: float, lower: float, upper: float, decimals: int = 3) -> str:
    """An estimate and its interval, such as "0.866 (0.812 to 0.904)"."""
    width = float(upper) - float(lower)
    return f"{number(estimate, decimals, width=width)} ({span(lower, upper, decimals)})"


def span(lower: float, upper: float, decimals: int = 3) -> str:
    """An interval in words, such as "0.812 to 0.904"."""
    width = float(upper) - float(lower)
    return f"{number(lower, decimals, width=width)} to {number(upper, decimals, width=width)}"
