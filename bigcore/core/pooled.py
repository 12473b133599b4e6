"""The pooled regression on whitened terms, from which every search starts."""

from typing import NamedTuple

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample

# A pooled residual this small, relative to y, is rounding error.
_EXACT_FIT = 1e-13


class Pooled(NamedTuple):
    basis: Floats  # the upper triangle that whitens the terms
    unit: Floats  # the terms net of the effects, orthogonal and with a mean square of 1
    coef: Floats  # in the terms' own units
    resid: Floats
    scale: float  # of the residuals; 0 for a perfect fit


def constant_first(sample: Sample) -> Ints:
    """An order of [x, z] in which a shift of any column leaves the basis exactly as it was."""
    order = np.argsort([np.ptp(column) > 0 for column in sample.x.T], kind="stable")
    return np.concatenate([order, len(order) + np.arange(sample.z.shape[1])])


def pooled_fit(y: Floats, terms: Floats, effects: Effects) -> Pooled:
    """Whiten by Gram-Schmidt, which undoes any rescaling of a column and any change of sign."""
    within, n = effects.remove(terms), len(y)
    basis = whitener(within)
    unit = within @ basis
    signs = np.where(np.einsum("ij,ij,ij->j", unit, unit, unit) < -1e-6 * n, -1.0, 1.0)
    basis, unit = basis * signs, unit * signs
    resid, coef = effects.remove(y), np.zeros(len(basis))
    for _ in range(2):  # the second pass clears what a large level left in the first
        step = unit.T @ resid / n
        resid, coef = resid - unit @ step, coef + step
    coef, scale = basis @ coef, float(np.sqrt(resid @ resid / n))
    largest = np.abs(within[:: 1 + n // 999]).max(axis=0, initial=0)
    exact = scale <= _EXACT_FIT * (np.abs(y).max() + np.abs(coef) @ largest)
    return Pooled(basis, unit, coef, resid, 0.0 if exact else scale)


def whitener(columns: Floats) -> Floats:
    """The upper triangle that makes the columns orthogonal with a mean square of 1."""
    if not columns.shape[1]:
        return np.empty((0, 0))
    triangle = np.linalg.qr(columns, mode="r") / np.sqrt(len(columns))
    return np.linalg.inv(triangle * np.where(np.diag(triangle) < 0, -1, 1)[:, None])


def ranked_by_data(sample: Sample, y: Floats, x: Floats) -> Ints:
    """A code for each entity that follows from its data, so that names cannot sway a search."""
    keys = [y, np.einsum("ij,ij->i", x, x), y * y * sample.time, y * y]
    sums = [np.bincount(sample.entity, key).astype(np.float32) for key in keys]
    return np.argsort(np.lexsort(sums))
