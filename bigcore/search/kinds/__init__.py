"""The kinds of split. Each proposes cuts of a block, tests one, and refines its border."""

from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.search.kinds.both import AlongBoth
from bigcore.search.kinds.entities import AlongEntities
from bigcore.search.kinds.periods import AlongPeriods
from bigcore.search.limits import Kind, Limits, least_size


def limits_for(sample: Sample, options: SearchOptions, n_blocks: int | None = None) -> Limits:
    """The quickest kinds come first, since a decisive cut spares the others."""
    kinds: list[Kind] = []
    if options.structure in ("blocks", "groups"):
        kinds.append(AlongEntities())
    if options.structure != "groups":
        kinds.append(AlongPeriods())
    if options.structure == "blocks":
        kinds.append(AlongBoth())
    total = sum(kind.level for kind in kinds)
    for kind in kinds:
        kind.level /= total
    least = least_size(sample, options, n_blocks)
    return Limits(tuple(kinds), options.structure, least, sample, options.levels)
