"""Periods written as numbers: plain counts, or codes whose digits spell a date."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bigcore._util.typing import Ints
from bigcore.data import period_parts
from bigcore.data.period_parts import WRAPS, Part, are_years, turns_century
from bigcore.data.reading import Doubt, Reading

_CYCLES = (12, 24, 52, 53, 100, 365, 366)


def readings(values: Any, name: str) -> list[Reading]:
    """A code is read as one only if it holds a year in full. Other signs of a code are doubts."""
    plain = Reading("numbers", values)
    digits = _digits(values)
    if digits is None or len(values) < 2:
        return [plain]
    codes, decimals = digits
    even = plain.holes() == (False, 0)
    for parts in _splits(codes, decimals, name):
        found = period_parts.readings(parts, "year first" if parts[0].unit else "year last")
        found = [r for r in found if len(parts) == 2 or r.dates is not None]
        if found and not (even and min(r.holes() for r in found) != (False, 0)):
            # In 180501, what passes for a year is a code itself.
            years = np.unique(next(part.values for part in parts if part.unit == "year"))
            doubts = _cycle_doubts(years, True)
            if decimals == 2 and 1 in parts[1].values[codes % 100 == 10]:
                doubts += (Doubt("a year and .1 was taken as January, but may be October", True),)
            found = [replace(reading, doubts=reading.doubts + doubts) for reading in found]
            months = Reading("", parts[0].values * 12 + parts[1].values, "month")
            return [*found, replace(plain, name=""), *[months] * parts[1].padded]
    named = Part.named(codes, name)
    if not decimals and named.fits_a_year and named.unit in ("month", "week") and codes.min():
        return period_parts.readings([named])
    if even:
        return [plain]
    doubts = _short_year_doubts(codes, plain)
    codes = np.unique(codes)
    doubts = doubts or _wrap_doubts(codes)
    return [
        replace(plain, doubts=doubts or _cycle_doubts(codes, not decimals and are_years(codes)))
    ]


def _digits(values: Any) -> tuple[Ints, int] | None:
    """The digits of each value as a whole number, and how many of them are decimals."""
    if values.min() < 0 or values.max() >= 1e14:
        return None
    if values.dtype.kind != "f":
        return values.astype(np.int64), 0
    # Stata stores 2001.01 in 32 bits, as 2001.0100098.
    single = (values.astype(np.float32) == values).all()
    for decimals in range(5):
        scaled = values * 10**decimals
        codes = np.round(scaled)
        room = np.minimum(scaled * (1e-7 if single else 1e-13), 0.05)
        if (np.abs(scaled - codes) <= room).all() and len(np.unique(codes)) == len(codes):
            return codes.astype(np.int64), decimals
    return None


def _splits(codes: Ints, decimals: int, name: str) -> Iterator[list[Part]]:
    """The ways to cut the digits into a year and what goes with it."""
    for width in (decimals,) if decimals else (1, 2, 3, 4, 6, 8, 10):
        years, rest = np.divmod(codes, 10**width)
        if not are_years(years):
            continue
        year = Part(years, "year")
        if width > 3 and not decimals:
            yield [year, *(Part(rest // 10**k % 100) for k in range(width - 2, -1, -2))]
            continue
        low, high = rest.min(), rest.max()
        if decimals:  # which may well be fractions of a year
            spelled = (
                width < 3 and low >= 1 and (high <= (4 if width == 1 else 12) or high in (52, 53))
            )
        else:
            spans = width == 2 and len(np.unique((rest - years) % 100)) == 1
            spelled = spans or (low >= (width != 2) and high <= (4, 53, 366)[width - 1])
        if spelled:
            yield [year, Part(rest, "day") if width == 3 else _smaller(rest, name, width == 2)]
    # 20019, 200110 and 2001.9, 2001.11: a month without its leading zero.
    if decimals == 2 or (not decimals and codes.min() < 10**5 <= codes.max()):
        short = codes % 10 == 0 if decimals else codes < 10**5
        years, rest = np.divmod(np.where(short & (not decimals), codes * 10, codes), 100)
        rest = np.where(short, rest // 10, rest)
        fits = rest.min() >= 1 and rest.max() <= (12 if decimals else 53)
        if fits and are_years(years) and (rest[~short] >= 10).all():
            yield [Part(years, "year"), _smaller(rest, name, False)]
    # 01.2020 has lost its last zero.
    rest, years = np.divmod(codes * 10 ** (4 - decimals if decimals else 0), 10_000)
    if decimals not in (1, 2) and are_years(years) and rest.min() >= 1 and rest.min() < rest.max():
        if rest.max() <= 53:
            yield [_smaller(rest, name, False), Part(years, "year")]
        elif not decimals:
            yield [Part(rest // 100), Part(rest % 100), Part(years, "year")]


def _smaller(values: Ints, name: str, padded: bool) -> Part:
    """The column's name may say what the part of the year counts."""
    part = replace(Part.named(values, name, padded), name="")
    # A column of quarters may still give each as its last month.
    fits = part.fits_a_year and (part.unit != "day" or values.max() > 53)
    return part if fits else replace(part, unit=None)


def _short_year_doubts(codes: Ints, plain: Reading) -> tuple[Doubt, ...]:
    """Numbers that would be far more regular as dates with a year of two digits."""
    few = (False, len(codes) // 5)
    if codes.max() >= 10**6 or len(codes) < 5 or plain.holes() <= few:
        return ()
    head, tail = np.divmod(codes, 100)
    cuts: dict[str, tuple[Ints, ...]] = {"yp": (head, tail), "py": (head, tail)}
    cuts |= dict.fromkeys(("ymd", "dmy", "mdy"), (*np.divmod(head, 100), tail))
    found = []
    for layout, numbers in cuts.items():
        parts = period_parts.laid_out([Part(values, padded=True) for values in numbers], layout)
        dates = period_parts.readings(parts) if parts else []
        found += [r for r in dates if r.unit != "number" and r.holes() <= few]
    reorders = not all(reading.at(np.argsort(codes)).rises() for reading in found)
    text = "they were taken as a plain count, but are more regular as dates with two-digit years"
    return (Doubt(text, reorders),) if found else ()


def _wrap_doubts(codes: Ints) -> tuple[Doubt, ...]:
    """Rising numbers with one wide gap, which end where a count of weeks or years starts again."""
    gaps = np.diff(codes)
    top = 10 ** len(str(codes[-1]))
    if codes[-1] >= 0.97 * top and codes[0] < 0.1 * top and gaps.max() > 0.5 * top:
        return (WRAPS,)
    usual, at = np.median(gaps), int(gaps.argmax())
    if 0 < at < len(gaps) - 1 and gaps[at] > 2 * np.delete(gaps, at).max():
        for cycle in _CYCLES:
            if 0 < codes[0] + cycle - codes[-1] <= usual:
                return period_parts.wrap_doubts(codes, cycle)
    return ()


def _cycle_doubts(codes: Ints, like_years: bool) -> tuple[Doubt, ...]:
    """Rising numbers whose last digits keep to a few values, and start again after a jump."""
    gaps, swapped = np.diff(codes), []
    irregular, holes = Reading("", codes).holes()
    sparse = irregular or holes > 2 * len(codes)
    for width in range(1 + like_years, len(str(codes[-1]))):
        head, tail = np.divmod(codes, 10**width)
        carries = np.diff(head) > 0
        if not carries.any() or (like_years and tail.min() == 0):
            continue
        narrow = tail.max() <= 0.6 * 10**width or np.ptp(tail) <= 0.3 * 10**width
        inside = gaps[~carries]
        steady = len(inside) and (inside == np.median(inside)).mean() >= 0.6
        jumps = narrow and steady and gaps[carries].min() > 2 * np.median(inside)
        repeats = 1 < len(np.unique(tail)) <= min(len(codes) / 2, 0.4 * 10**width)
        if jumps or (repeats and sparse and width > 1):
            # 118, 119, 218, 219 may be a quarter and then a year. 1801 to 1904 are hardly so.
            inner = tail.min() <= 1 and tail.max() in (2, 4, 12, 52, 53)
            leads = head[0] == 1 and head[-1] <= 53
            inner &= not (leads and head[-1] in (4, 12))
            short_years = width == 2 and (tail.min() > 1 or turns_century(tail))
            swapped.append(width > 1 and not inner and (leads or short_years))
    text = "they were taken as a plain count, but their later digits cycle"
    return (Doubt(text, any(swapped)),) if swapped else ()
