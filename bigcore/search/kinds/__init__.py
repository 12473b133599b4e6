"""The kinds of split. Each proposes cuts of a block, tests one, and refines its border."""

from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.search.kinds.both import AlongBoth
from bigcore.search.kinds.entities import AlongEntities
from bigcore.search.kinds.periods import AlongPeriods
from bigcore.search.kinds.variable import AlongVariable
from bigcore.search.limits import Kind, Limits, least_size


def limits_for(sample: Sample, options: SearchOptions, n_blocks: int | None = None) -> Limits:
    """The quickest kinds come first, since a decisive cut spares the others."""
    kinds: list[Kind] = [AlongVariable()] if options.by else []
    structure = options.latent if options.by else options.structure
    if structure in ("blocks", "groups"):
        kinds.append(AlongEntities())
    if structure not in ("groups", None):
        kinds.append(AlongPeriods())
    if structure == "blocks":
        kinds.append(AlongBoth())
    total = sum(kind.level for kind in kinds)
    for kind in kinds:
        kind.level /= total
    least = least_size(sample, options, n_blocks)
    return Limits(tuple(kinds), structure or "blocks", least, sample, options.levels)
