"""What a reader must be told about an estimate and its covariance."""

from collections.abc import Sequence
from functools import partial
from itertools import compress

import numpy as np

from bigcore._util.notes import Note
from bigcore._util.typing import Ints
from bigcore.core.sample import Sample
from bigcore.data import messages
from bigcore.data.messages import count
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import Estimate, least_squares
from bigcore.inference.covariance import counted, groups_per_block
from bigcore.inference.factor_fits import factor_notes
from bigcore.inference.fit import Fit
from bigcore.inference.frames import scale_table
from bigcore.inference.instruments import WEAK
from bigcore.inference.levels import other_gaps
from bigcore.search.evidence import Evidence

FEW_CLUSTERS = 10
_DOUBTFUL = 0.02  # the share of a block's cells that may be misplaced without a note
_PERSISTENT = 0.2
_NOISIER = 1.25  # how far the jackknife may raise a standard error without a note
_UNEQUAL = 2.0  # the ratio of two blocks' residual s.d. that classical errors may ignore
# Terms this correlated are swapped, and the swap must lose by this chi-square to be ruled out.
_CORRELATED, _CLEARLY = 0.5, 10.0

listing = partial(messages.listing, form=str)  # without quotes


def fit_notes(fit: Fit) -> list[Note]:
    """The search's remarks, then those on the estimates, then those on the covariance."""
    search = fit.record.search
    found = search.selection.notes if search else ()
    own = [*_evidence_notes(fit), *_identification_notes(fit.estimate, fit.names)]
    own += [
        *_ambiguity_notes(fit),
        *_level_notes(fit),
        *_jackknife_notes(fit),
        *factor_notes(fit.panel.arrays),
    ]
    return [*found, *own, *nickell_notes(fit), *_singleton_notes(fit), *covariance_notes(fit)]


def _evidence_notes(fit: Fit) -> list[Note]:
    evidence = fit.evidence
    if evidence is None:
        return []
    texts = outlier_text(fit), _doubt_text(fit, evidence), persistence_text(fit)
    return [Note(text) for text in (*texts, _scale_text(fit, evidence)) if text]


def _scale_text(fit: Fit, evidence: Evidence) -> str | None:
    if not evidence.splits or fit.record.covariance.cov_type != "nonrobust":
        return None
    scales = scale_table(fit)
    if not scales.max() > _UNEQUAL * scales.min() > 0:
        return None
    return (
        f"Block {scales.idxmax()}'s residuals are {scales.max() / scales.min():.1f} times as large "
        f"as block {scales.idxmin()}'s, which these standard errors ignore. Use cov_type='HC1'."
    )


def outlier_text(fit: Fit) -> str | None:
    n = len(fit.evidence.outliers) if fit.evidence else 0
    if not n:
        return None
    return (
        f"{count(n, 'observation')} {'lies' if n == 1 else 'lie'} far from the fit, and can sway "
        f"least squares. {'It is' if n == 1 else 'They are'} kept in the estimates: see .outliers."
    )


def _doubt_text(fit: Fit, evidence: Evidence) -> str | None:
    """Block by block, since a few cells of the panel may be many of a small block's."""
    doubtful = np.flatnonzero(np.asarray(evidence.doubtful) > _DOUBTFUL)
    if not len(doubtful) or evidence.verdict != "distinct":
        return None
    shares = [f"{evidence.doubtful[b]:.0%} of block {b + 1}" for b in doubtful]
    plain = fit.design.first_stage is None and not fit.record.bias_correction
    remedy = f" Those of {'posterior' if plain else 'bootstrap'}() allow for it."
    if fit.panel.arrays.absorbed.interactive:
        remedy = ""
    return (
        f"Some cells may belong to another block: about {listing(shares)}. Plain intervals ignore "
        f"this, and are likely too short.{remedy}"
    )


def wants_clusters(fit: Fit) -> bool:
    """Whether errors persist, the covariance ignores that, and each block has many entities."""
    options, entity = fit.record.covariance, fit.panel.arrays.entity
    if options.cov_type in ("cluster", "hac-groupsum") or persistence_text(fit) is None:
        return False
    return bool(
        groups_per_block(fit.design, entity, counted(fit.design, options)).min() >= FEW_CLUSTERS
    )


def persistence_text(fit: Fit) -> str | None:
    options, evidence = fit.record.covariance, fit.evidence
    if evidence is None or not evidence.persistence > _PERSISTENT:
        return None
    if options.cov_type == "hac-groupsum":
        if options.maxlags:
            return None
        remedy = "Raise maxlags."
    elif options.cov_type == "cluster":
        if any(_holds_entities(fit.panel.arrays, clusters) for clusters in options.groups):
            return None
        remedy = "Each entity spans several of these clusters: add 'entity' to groups."
    else:
        remedy = "Cluster by entity: cov_type='cluster'."
    return (
        f"Errors persist within entities (lag-one correlation {evidence.persistence:.2f}), so "
        f"these standard errors are probably too small. {remedy}"
    )


def _holds_entities(sample: Sample, clusters: Ints) -> bool:
    """A few entities that move between clusters, as firms between states, do not matter."""
    home = np.empty(sample.n_entities, dtype=np.intp)
    home[sample.entity] = clusters
    return bool((home[sample.entity] == clusters).mean() > 0.9)


def _ambiguity_notes(fit: Fit) -> list[Note]:
    """Where a correlated term could carry another's blocks about as well."""
    design, sample, ties = fit.design, fit.panel.arrays, fit.design.ties
    if ties is None or design.n_blocks == 1 or sample.x.shape[1] < 2:
        return []
    net = design.effects.remove(sample.x)
    net = net / (np.linalg.norm(net, axis=0) + 1e-300)
    groups, texts = fit.panel.term_groups, []
    for j, k in zip(*np.nonzero(np.abs(net.T @ net) > _CORRELATED), strict=True):
        if groups[j] == groups[k] or not ties[:, j].any() or np.array_equal(ties[:, j], ties[:, k]):
            continue
        swapped = ties.copy()
        swapped[:, k] = np.unique(ties[:, [j, k]], axis=0, return_inverse=True)[1].ravel()
        swapped[:, j] = 0
        other = BlockDesign(
            sample, design.labels, design.levels, effects=design.effects, ties=swapped
        )
        if least_squares(other).ssr - fit.estimate.ssr < _CLEARLY * fit.estimate.scale:
            texts.append(f"{fit.panel.terms[k]} could carry the blocks of {fit.panel.terms[j]}")
    text = "The terms are correlated, so it is unclear which one differs:"
    return [Note(f"{text} {listing(texts)} about as well.")] if texts else []


def _level_notes(fit: Fit) -> list[Note]:
    gaps = other_gaps(fit)
    text = (
        "The fixed effects hide some blocks' levels against block 1, but not against each other: "
        f"{listing(gaps)}."
    )
    return [Note(text)] if gaps else []


def _jackknife_notes(fit: Fit) -> list[Note]:
    inflation = fit.estimate.inflation
    if inflation is None or not (inflation > _NOISIER).any():
        return []
    noisy = [
        f"{fit.names[j]} ({inflation[j]:.1f} times)" for j in np.flatnonzero(inflation > _NOISIER)
    ]
    text = (
        "The jackknife makes some estimates noisier than their standard errors say: "
        f"{listing(noisy)}. Such a term varies much less within a half than over the whole. Widen "
        "its interval by that factor."
    )
    return [Note(text)]


def nickell_notes(fit: Fit) -> list[Note]:
    sample, lagged = fit.panel.arrays, fit.panel.lagged_outcomes
    if not (lagged and sample.absorbed.entity) or fit.record.bias_correction:
        return []
    remedy = (
        "Pass bias_correction='jackknife', or fit differences with an earlier lag as the "
        "instrument."
    )
    if sample.absorbed.interactive:
        remedy = "To correct it, use factors='cce' with bias_correction='jackknife'."
    return [
        Note(
            f"{lagged[0]} is made from the outcome's past, so under entity effects its coefficient "
            f"has a bias of order 1/T (Nickell, 1981), here with about "
            f"{sample.nobs / sample.n_entities:.0f} periods per entity. {remedy}"
        )
    ]


def _singleton_notes(fit: Fit) -> list[Note]:
    n = int(fit.design.effects.singletons.sum())
    if not n:
        return []
    clustered = not counted(fit.design, fit.record.covariance).all()
    text = (
        f"{count(n, 'singleton observation')}: the fixed effects fit each exactly, so it tells "
        f"nothing about the coefficients{' and counts in no cluster' if clustered else ''}."
    )
    return [Note(text)]


def _instrument_notes(fit: Fit) -> list[Note]:
    terms = [*fit.panel.terms, *fit.panel.common_terms]
    weak = [
        f"{terms[s.column]} in block {s.block + 1} "
        f"(F = {s.classical_f if np.isnan(s.f_stat) else s.f_stat:.1f})"
        for s in fit.strengths
        if s.weak
    ]
    text = (
        f"The instruments are weak for {listing(weak)}. With a first-stage F below {WEAK:g}, "
        "estimates lean towards least squares and intervals cover too seldom. See .first_stage."
    )
    return [Note(text, "WeakInstrumentsWarning")] if weak else []


def _identification_notes(estimate: Estimate, names: Sequence[str]) -> list[Note]:
    notes = []
    lost = list(compress(names, ~estimate.design.identified))
    if lost:
        notes.append(
            f"Not identified, and shown as NaN: {listing(lost)}. Within its block such a term is "
            "constant or collinear with other terms or the effects, or the block has too few "
            "rows. The other estimates stand."
        )
    if estimate.df_resid <= 0:
        notes.append(
            "The model has as many parameters as observations, so there are no standard errors. "
            "Use fewer blocks or terms."
        )
    found = [Note(text, "IdentificationWarning") for text in notes]
    y = estimate.design.panel.y
    if estimate.df_resid > 0 and estimate.ssr <= 1e-28 * (y @ y):
        found.append(Note("The fit is exact, so standard errors and tests reflect only rounding."))
    return found


def few_cluster_notes(counts: Ints, name: str, advice: str = "") -> list[Note]:
    """``counts`` holds each block's number of clusters."""
    few = [f"block {b + 1} has {counts[b]}" for b in np.flatnonzero(counts < FEW_CLUSTERS)]
    text = (
        f"Standard errors that rest on fewer than {FEW_CLUSTERS} values of {name} tend to be too "
        f"small: {listing(few)}.{advice}"
    )
    return [Note(text, "FewClustersWarning")] if few else []


def covariance_notes(fit: Fit) -> list[Note]:
    estimate, cov, options, names = fit.estimate, fit.cov, fit.record.covariance, fit.names
    notes = _instrument_notes(fit)
    for groups, name in zip(options.groups, options.group_names, strict=True):
        counts = groups_per_block(estimate.design, groups, counted(estimate.design, options))
        notes += few_cluster_notes(counts, name, " Compare them with cov_type='HC1'.")
    levels = [f"the level of block {b + 1}" for b in range(1, estimate.design.n_blocks)]
    lost = list(compress([*names, *levels], cov.degenerate))
    if lost and estimate.df_resid > 0:
        cause = (
            "too few clusters (a block needs two)"
            if options.groups
            else "rows that are fitted exactly"
        )
        text = (
            f"No standard error for {listing(lost)}: with {cause}, the {options.cov_type} "
            "variance cannot be estimated. Use another cov_type."
        )
        notes.append(
            Note(text, "FewClustersWarning" if options.groups else "IdentificationWarning")
        )
    return notes


def describe_covariance(fit: Fit) -> str:
    """Words that complete "Standard errors are ..."."""
    options = fit.record.covariance
    if options.cov_type == "nonrobust":
        return "classical (homoskedastic, independent errors)"
    if options.cov_type == "cluster":
        ways = zip(options.group_names, fit.cov.n_groups, strict=True)
        return "clustered by " + " and ".join(f"{name} ({n:,} clusters)" for name, n in ways)
    if options.cov_type == "hac-groupsum":
        lags = count(options.maxlags, "lag")
        return f"Driscoll-Kraay ({lags}, {options.kernel.capitalize()} kernel)"
    return f"robust to heteroskedasticity ({options.cov_type})"
