"""Simulated panels and a short way to fit them."""

import numpy as np

import bigcore.formula.api as bcf
from bigcore.simulation import extended_rand_index, from_partition

VECTORS = [[-2, 3], [2, 5]]
PAPER_GRID = np.arange(1, 16) / 10


def model(data, formula="y ~ x", **options):
    return bcf.bigcore(formula, data, entity="entity", time="time", **options)


def drawn(rule, n=30, t=16, coefficients=VECTORS, seed=0, **options):
    """A panel whose cell (i, t), counted from 0, is in the block ``rule(i, t)``."""
    blocks = np.broadcast_to(rule(*np.ogrid[:n, :t]), (n, t)).astype(int)
    return from_partition(blocks, coefficients, seed=seed, **options)


def eri(res, data):
    truth = data.pivot(index="entity", columns="time", values="block")
    return extended_rand_index(truth, res.blocks)
