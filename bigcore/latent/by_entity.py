"""Random coefficients on a sample's varying terms, beside its common terms and effects.

What an entity absorbs by itself is projected out, so the likelihood is that of the contrasts
within entities. Effects that entities share are fixed columns.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from bigcore._util.memory import spare_bytes
from bigcore._util.typing import Floats
from bigcore.core.effects import Effects, fixed_width
from bigcore.core.sample import Sample
from bigcore.estimate.by_entity import EntityEstimates, own_part
from bigcore.estimate.design import BlockDesign
from bigcore.exceptions import PanelDataError
from bigcore.latent import random_coefficients as rc

MOST_RANDOM, _MOST_FIXED = 20, 2000


def random_coefficients(
    sample: Sample, reml: bool, names: Sequence[str], robust: bool = False
) -> EntityEstimates:
    """Where effects other than the entities' absorb the intercept, each has a random level.

    With ``robust``, the means' covariance is Liang and Zeger's sandwich, times N / (N - 1).
    """
    own = Effects(own_part(sample))
    level = int(bool(sample.absorbed) and not sample.absorbed.entity)
    n_random, n_terms = level + sample.x.shape[1], sample.x.shape[1] + sample.z.shape[1]
    _check_size(sample, n_random, n_terms)
    root = np.sqrt(sample.row_weights)
    # Orthonormal columns and the pooled residual keep the digits of the cross-products.
    pooled = BlockDesign(sample, np.zeros(sample.nobs, dtype=np.intp))
    start, resid = pooled.solve(sample.y)
    columns = np.hstack([np.ones((sample.nobs, level)), sample.x, sample.z])
    basis, triangle = np.linalg.qr(root[:, None] * own.remove(columns))
    back = linalg.solve_triangular(triangle, np.eye(len(triangle)))
    products, dummies = _products(sample, own, basis, root * resid, n_random, level)
    if (products.counts[0] - np.linalg.matrix_rank(products.zz, hermitian=True).sum()) < 1:
        raise PanelDataError(
            "No entity has more rows than coefficients of its own, so their spread cannot be told "
            "from the errors. Move some terms to common=, or absorb less."
        )
    _check_spread(products.zz, ["Intercept"] * level + list(names))
    try:
        found = rc.fit(products, reml)
    except np.linalg.LinAlgError:
        raise PanelDataError(
            "Each entity's own coefficients fit its rows exactly, so the likelihood has no "
            "maximum. Use fit_mean_group()."
        ) from None

    terms = slice(level, level + n_terms)
    mean = start + (back @ found.mean[: len(back)])[terms]
    cov = (back @ found.cov_mean[: len(back), : len(back)] @ back.T)[terms, terms]
    deviations = rc.deviations(products, found)
    if robust:
        fixed = sparse.hstack([sparse.csr_array(basis), dummies], format="csr")
        # The inverse covariance turns the marginal residuals into the conditional ones.
        left = root * own.remove(resid - fixed @ found.mean / root)
        left -= np.einsum("ij,ij->i", basis[:, :n_random], deviations[sample.entity])
        influence = fixed @ (found.cov_mean[:, : len(back)] @ back[terms].T) / found.scale
        sums = rc.products_by_entity(left[:, None], influence, sample.entity)[:, 0]
        cov = sums.T @ sums * len(sums) / (len(sums) - 1)
    gain = rc.shrinkage(products.zz, found.root)[1]
    to_user = back[:n_random, :n_random]
    conditional = found.scale * to_user @ gain @ to_user.T
    # Henderson's prediction error: an entity's estimate also moves with the fixed coefficients.
    moves = -to_user @ gain @ products.zw[..., :-1]
    moves[:, level:, : len(back)] += back[level:n_random]
    variance = np.einsum("njj->nj", conditional) + (moves @ found.cov_mean * moves).sum(axis=2)
    centre = np.append(np.zeros(level), mean[: sample.x.shape[1]])
    jacobian = np.log(root).sum() - reml * np.log(np.abs(np.diag(triangle))).sum()
    return EntityEstimates(
        method="reml" if reml else "ml",
        params=mean,
        cov=cov,
        entity_params=centre + deviations @ to_user.T,
        entity_bse=np.sqrt(variance),
        spread=to_user @ found.cov @ to_user.T,
        scale=found.scale,
        net=True,
        conditional=conditional,
        llf=found.llf + float(jacobian),
        converged=found.converged,
        n_flat=n_random - found.rank,
    )


def _check_size(sample: Sample, n_random: int, n_terms: int) -> None:
    if n_random > MOST_RANDOM:
        raise PanelDataError(
            f"fit_random_coefficients() estimates the covariance of at most {MOST_RANDOM} random "
            f"terms, and the formula has {n_random:,}. Move the others to common=."
        )
    absorbed = sample.absorbed
    shared = absorbed.time * sample.n_periods + sum(int(g.max()) + 1 for g in absorbed.groups)
    needed = 8 * 6 * sample.n_entities * n_random * (n_terms + shared + 1)
    if n_terms + shared > _MOST_FIXED or needed > spare_bytes():
        raise PanelDataError(
            f"fit_random_coefficients() holds a column for each term and for each effect that "
            f"entities share, and {n_terms + shared:,} of them are too many (the limit is "
            f"{_MOST_FIXED:,}, or less if memory is short). Absorb fewer, or use fit_mean_group()."
        )


def _check_spread(zz: Floats, names: list[str]) -> None:
    """A covariance C is seen only through each entity's ``zz @ C @ zz``."""
    width = zz.shape[1]
    flat = zz.reshape(len(zz), -1) / np.maximum(np.einsum("njj->n", zz), 1e-300)[:, None]
    moments = (flat.T @ flat).reshape((width,) * 4)
    a, b = np.tril_indices(width)
    gram = moments[a[:, None], a, b[:, None], b] + moments[a[:, None], b, b[:, None], a]
    for j, name in enumerate(names):
        values = np.linalg.eigvalsh(gram[np.ix_(a <= j, a <= j)])
        if values[0] <= 1e-13 * values[-1]:
            raise PanelDataError(
                f"The spread of the coefficient of {name!r} cannot be told from that of the other "
                "terms, as when a dummy never changes within an entity. Move it to common=."
            )


def _products(
    sample: Sample, own: Effects, basis: Floats, y: Floats, n_random: int, level: int
) -> tuple[rc.CrossProducts, Any]:
    """With the fixed columns ``[basis, shared dummies]``, and those dummies. None is redundant."""
    random, dense = basis[:, :n_random], np.column_stack([basis, y])
    zw = rc.products_by_entity(random, dense, sample.entity)
    ww, zz = dense.T @ dense, zw[..., :n_random].copy()
    counts = np.array([sample.nobs - own.rank])
    sets = [sample.time] * sample.absorbed.time + list(sample.absorbed.groups)
    if not sets:
        return rc.CrossProducts(zz, zw, ww[None], counts), sparse.csr_array((sample.nobs, 0))

    root = np.sqrt(sample.row_weights)
    starts = np.cumsum([0, *(int(codes.max()) + 1 for codes in sets)])
    places = np.column_stack(sets) + starts[:-1]
    dummies = fixed_width(np.tile(root[:, None], len(sets)), places, starts[-1])
    gram, cross = (dummies.T @ dummies).toarray(), dummies.T @ dense
    sizes = np.sqrt(np.diag(gram))
    if own.rank:
        taken = sparse.csr_array(own.dummies.multiply(root[:, None])).T @ dummies
        gram -= (taken.T @ taken).toarray()
    # A random level has the constant among the fixed columns already.
    free = (gram - cross[:, :level] @ cross[:, :level].T) / np.outer(sizes, sizes)
    _, pivots, rank, _ = linalg.lapack.dpstrf(free, tol=1e-10)
    kept = pivots[: rank if free.max() > 1e-10 else 0] - 1
    places = sample.entity[:, None] * n_random + np.arange(n_random)
    by_entity = fixed_width(random, places, len(zz) * n_random).T @ dummies[:, kept]
    zw = np.concatenate([zw, by_entity.toarray().reshape(len(zz), n_random, len(kept))], axis=2)
    ww = np.block([[ww, cross[kept].T], [cross[kept], gram[np.ix_(kept, kept)]]])
    order = np.argsort(np.arange(len(ww)) == basis.shape[1], kind="stable")  # y goes last
    ww = ww[np.ix_(order, order)]
    return rc.CrossProducts(zz, zw[..., order], ww[None], counts), dummies[:, kept]
