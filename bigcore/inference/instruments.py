"""How strong the instruments are in each block, and whether they agree with one another."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bigcore._util.typing import Floats, Ints
from bigcore.estimate.basis import dense
from bigcore.estimate.design import LEAK, BlockDesign
from bigcore.estimate.least_squares import Estimate, least_squares
from bigcore.inference.covariance import CovarianceOptions, counted, groups_per_block, meat

# Staiger and Stock's (1997) rule of thumb for the first-stage F statistic.
WEAK = 10.0


@dataclass(frozen=True)
class Strength:
    """The excluded instruments' power over one endogenous column of [x, z], in one block."""

    block: int
    column: int
    partial_rsquared: float
    f_stat: float  # under the fit's covariance; NaN if that cannot be estimated
    classical_f: float
    df: int

    @property
    def weak(self) -> bool:
        return not (self.classical_f if np.isnan(self.f_stat) else self.f_stat) >= WEAK


def strengths(design: BlockDesign, options: CovarianceOptions) -> list[Strength]:
    """F statistics of the excluded instruments, block by block.

    With several endogenous terms, each is first freed of the others (Sanderson and Windmeijer,
    2016), so that two terms cannot both lean on one instrument.
    """
    instruments, first = design.panel.instruments, design.first_stage
    if instruments is None or first is None:
        return []
    columns = np.flatnonzero(instruments.endogenous).tolist()
    n_excluded, width = instruments.excluded.shape[1], first.panel.x.shape[1]
    # Each block pays for its own coefficients, and for its share of the others.
    shared = first.rank - design.n_blocks * width
    free = design.sizes * (1 - shared / design.panel.nobs) - width
    alone = np.zeros(design.n_blocks, dtype=bool)
    for groups in options.groups:
        alone |= groups_per_block(design, groups, counted(design, options)) <= 1
    found = []
    for column in columns:
        stage = Estimate(first, *first.solve(_conditional(design, column, len(columns) > 1)))
        middle = meat(stage, options)
        ssr = np.bincount(design.labels, stage.wresid**2)
        for block in range(design.n_blocks):
            effect, basis = _tested(stage, block * width + np.arange(n_excluded))
            df = len(effect) - len(columns) + 1
            explained = float(effect @ effect)
            with np.errstate(divide="ignore", invalid="ignore"):
                share = explained / (explained + ssr[block])
                classical = explained / df * max(free[block], 0) / ssr[block] if df > 0 else 0.0
            robust = classical
            if options.cov_type != "nonrobust" and df > 0:
                robust = np.nan if alone[block] else _wald(effect, basis.T @ middle @ basis) / df
            found.append(Strength(block, column, share, robust, classical, max(df, 0)))
    return sorted(found, key=lambda strength: strength.block)


def overidentification(estimate: Estimate, options: CovarianceOptions) -> tuple[float, int]:
    """Sargan's statistic, or Hansen's under a robust covariance, with its degrees of freedom."""
    design, first = estimate.design, estimate.design.first_stage
    if first is None:
        raise ValueError("This model has no instruments. Write them as y ~ x + [w ~ z1 + z2].")
    df = design.spare.shape[1]
    if not df:
        raise ValueError(
            "The model is exactly identified, so its instruments cannot be tested. That takes "
            "more excluded instruments than endogenous terms."
        )
    stage = replace(least_squares(design), design=first)
    moments = design.spare.T @ first.moments(stage.wresid)
    if options.cov_type == "nonrobust":
        return float(moments @ moments) * (design.panel.nobs - design.effects.rank) / stage.ssr, df
    middle = meat(stage, replace(options, correction="none", cov_type=_plain(options.cov_type)))
    statistic = _wald(moments, design.spare.T @ middle @ design.spare)
    if np.isnan(statistic):
        raise ValueError(
            f"The covariance cannot support {df} overidentifying restrictions, as happens with "
            "few clusters in a block. Use another cov_type."
        )
    return statistic, df


def _plain(cov_type: str) -> str:
    return "HC0" if cov_type.startswith("HC") else cov_type


def _conditional(design: BlockDesign, column: int, others: bool) -> Floats:
    """An endogenous term, less its two-stage fit on the other terms if some are endogenous."""
    panel, p = design.panel, design.panel.x.shape[1]
    values = panel.x[:, column] if column < p else panel.z[:, column - p]
    if not others:
        return values
    assert panel.instruments is not None
    kept = np.arange(len(panel.instruments.endogenous)) != column
    rest = panel.keeping(kept)
    return BlockDesign(rest, design.labels, design.levels, effects=design.effects).solve(values)[1]


def _tested(stage: Estimate, places: Ints) -> tuple[Floats, Floats]:
    """What the data determine of these coefficients, whitened, and its basis among the scores."""
    design = stage.design
    directions = np.eye(len(places))
    if not design.identified[places].all():
        left, singular, _ = linalg.svd(dense(design.null[places]))
        directions = left[:, int((singular > LEAK).sum()) :]
    if not directions.size:
        return np.empty(0), np.empty((design.root.shape[1], 0))
    matrix = directions.T * design.units[places]
    basis, triangle = linalg.qr((matrix @ design.root[places]).T, mode="economic")
    return linalg.solve_triangular(triangle, matrix @ stage.coef[places], trans="T"), basis


def _wald(effect: Floats, covariance: Floats) -> float:
    """NaN if the covariance is singular."""
    if not np.isfinite(covariance).all():
        return np.nan
    values, vectors = linalg.eigh(covariance)
    if values[0] <= 1e-12 * values[-1]:
        return np.nan
    return float(((vectors.T @ effect) ** 2 / values).sum())
