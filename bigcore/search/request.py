"""Requests that no search can meet, refused before one starts."""

from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.estimate.design import MAX_COEFFICIENTS
from bigcore.search.limits import least_size

# A search adds blocks one at a time, so a count beyond this would not end.
_MOST_BLOCKS = 1000


def beyond_fusion(sample: Sample) -> list[str]:
    """The parts of a model, by name, for which the fusion estimator is not defined."""
    parts = {
        "weights=": sample.weights is not None,
        "absorb=": bool(sample.absorbed.groups),
        "entity_trends=True": sample.absorbed.trend is not None,
        "factors='cce'": sample.absorbed.cce,
        "by=": bool(sample.variables),
        "instruments": sample.instruments is not None,
        "a model with no slope, such as y ~ 1 with effects": sample.x.shape[1] == 0,
    }
    return [name for name, present in parts.items() if present]


def check_request(sample: Sample, options: SearchOptions) -> None:
    _check_model(sample, options)
    if (options.min_block_size or 1) > sample.nobs:
        raise ValueError(
            f"min_block_size={options.min_block_size} cannot be met: "
            f"it can be at most the number of observations, {sample.nobs:,}."
        )
    reason, most = min(_count_bounds(sample, options).items(), key=lambda bound: bound[1])
    if (options.n_blocks or 1) > most:
        raise ValueError(
            f"n_blocks={options.n_blocks} cannot be met: with {reason}, "
            f"n_blocks can be at most {most:,}."
        )


def _check_model(sample: Sample, options: SearchOptions) -> None:
    beyond = " or ".join(beyond_fusion(sample))
    if beyond and options.method == "paper":
        raise ValueError(
            f"method='paper' is the published procedure, which does not cover {beyond}. "
            "Use the default, method='refined'."
        )
    if beyond and options.tuned:
        given = ", ".join(f"{name}=" for name in options.tuning)
        raise ValueError(
            f"{given} would tune the fusion path, which does not cover {beyond}. "
            f"Leave out {given}: the default search needs no tuning."
        )
    if options.criterion == "ssr" and sample.instruments is not None:
        raise ValueError(
            "criterion='ssr' does not work with instruments: the least sum of squares finds false "
            "blocks wherever the endogeneity differs. Leave out criterion=, and the default search "
            "will use the instruments."
        )
    if options.term_groups is not None and sample.absorbed.has_factors:
        raise ValueError(
            "by_term=True does not work with factors=: the factors would have to be found again "
            "for each term's blocks. Use time_effects=True, or leave out by_term."
        )
    if sample.x.shape[1] == 0 and not options.levels:
        raise ValueError(
            "With block_levels=False and no term that varies by block, nothing could differ "
            "between blocks. Leave out block_levels=, or add a term to the formula."
        )


def _count_bounds(sample: Sample, options: SearchOptions) -> dict[str, int]:
    """Each limit on the number of blocks, under its reason."""
    n, n_terms = sample.x.shape
    size = least_size(sample, options, 1) if options.by else options.min_block_size or n_terms + 1
    trim = f" (trim={options.trim:g})" * bool(options.by)
    bounds = {f"{n:,} observations in blocks of at least {size}{trim}": max(n // size, 1)}
    if options.structure == "groups":
        bounds[f"{sample.n_entities:,} entities and structure='groups'"] = sample.n_entities
    elif options.structure != "blocks":
        reason = f"{sample.n_periods:,} periods and structure={options.structure!r}"
        bounds[reason] = sample.n_periods
    width = n_terms + (options.levels and bool(sample.absorbed))
    reason = f"{width} coefficients to a block and room for {MAX_COEFFICIENTS:,} in a result"
    bounds[reason] = max((MAX_COEFFICIENTS - sample.z.shape[1]) // width, 1)
    if options.method != "paper":
        bounds["a search that adds blocks one at a time"] = _MOST_BLOCKS
    return bounds
