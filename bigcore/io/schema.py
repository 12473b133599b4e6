"""The saved format, entry by entry. Files and pickles share it.

A state is plain data: dicts with text keys, lists, scalars and numeric arrays. It keeps inputs and
choices. The least-squares step is quick, and is repeated on loading. The names below are the
format: to change one, raise `FORMAT_VERSION` and add a step to `bigcore.io.migrations`.
"""

from typing import Any

import numpy as np

from bigcore._util.notes import Note
from bigcore._version import __version__
from bigcore.core.absorbed import Absorbed, Interactive
from bigcore.core.options import SearchOptions
from bigcore.core.sample import Instruments, Sample, Variable
from bigcore.data.calendar import Calendar
from bigcore.data.panel import Panel, Source
from bigcore.data.timeline import Timeline
from bigcore.estimate.by_entity import EntityEstimates
from bigcore.exceptions import ResultsFileError
from bigcore.fusion.result import Fusion
from bigcore.inference.covariance import CovarianceOptions
from bigcore.inference.record import HeldOut, Record, Search
from bigcore.io import codec, inputs
from bigcore.io.codec import State
from bigcore.io.kinds import (
    ARRAY,
    FLAG,
    INDEX,
    LABEL,
    NUMBER,
    SAVED,
    TEXT,
    WHOLE,
    Kind,
    added,
    held_in,
    named,
    optional,
    record,
    several,
)
from bigcore.io.migrations import MIGRATIONS
from bigcore.search.evidence import Account, Evidence
from bigcore.search.selection import Selection
from bigcore.search.tree import Rule, Shown, Split

FORMAT = "bigcore"
FORMAT_VERSION = 4

NAMES = several(TEXT)
NOTES = several(record(Note, text=TEXT, warning=optional(TEXT)))

INTERACTIVE = record(
    Interactive,
    count=optional(WHOLE),
    factors=optional(ARRAY),
    loadings=optional(ARRAY),
    converged=FLAG,
)
ABSORBED = record(
    Absorbed,
    entity=FLAG,
    time=FLAG,
    trend=optional(ARRAY),
    cce=FLAG,
    groups=several(ARRAY),
    group_names=NAMES,
    interactive=optional(INTERACTIVE),
    listed=FLAG,
)
_NUMBERS = record(
    Sample,
    y=ARRAY,
    x=ARRAY,
    z=ARRAY,
    entity=ARRAY,
    time=ARRAY,
    n_entities=WHOLE,
    n_periods=WHOLE,
    absorbed=ABSORBED,
    weights=optional(ARRAY),
    instruments=optional(record(Instruments, endogenous=ARRAY, excluded=ARRAY, names=NAMES)),
    variables=added(
        several(record(Variable, name=TEXT, values=ARRAY, categories=optional(several(LABEL))))
    ),
)


def _dump_sample(sample: Sample) -> State:
    """Only a sample with columns of under 64 bits has the entry "rounding"."""
    errors = [np.array(sample.rounding.of(table)) for table in sample.tables if sample.rounding]
    return dict(_NUMBERS.dump(sample)) | ({"rounding": errors} if errors else {})


def _load_sample(state: State) -> Sample:
    sample: Sample = _NUMBERS.load(state)
    return sample.with_errors(map(np.asarray, state.get("rounding", ())))


SAMPLE = Kind(_dump_sample, _load_sample)
SAVED[Sample].add("rounding")
TIMELINE = record(
    Timeline,
    rows=ARRAY,
    entities=INDEX,
    entity=ARRAY,
    calendar=record(Calendar, labels=INDEX, places=ARRAY, unit=TEXT, step=NUMBER, regular=FLAG),
    time=ARRAY,
    reach=several(WHOLE),
)
SOURCE = record(
    Source,
    frame=Kind(inputs.dump_frame, inputs.load_frame),
    subset=held_in("sample", ARRAY),
    columns=several(LABEL),
    variables=named(Kind(codec.dump_value, codec.load_value)),
    unsaved=NAMES,
    id_levels=FLAG,
    timeline=optional(TIMELINE),
    trimmed=FLAG,
)
PANEL = record(
    Panel,
    sample=held_in("arrays", SAMPLE),
    endog_name=TEXT,
    terms=NAMES,
    common_terms=NAMES,
    entities=INDEX,
    periods=INDEX,
    entity_name=TEXT,
    time_name=TEXT,
    rows=ARRAY,
    n_dropped=WHOLE,
    n_zero_weight=WHOLE,
    n_lost_to_lags=WHOLE,
    notes=NOTES,
    formula=optional(TEXT),
    common=optional(TEXT),
    weights_name=optional(TEXT),
    group_levels=several(INDEX),
    lagged_outcomes=NAMES,
    source=Kind(lambda source: SOURCE.dump(inputs.savable(source)), SOURCE.load),
)

OPTIONS = record(
    SearchOptions,
    method=TEXT,
    penalty=NAMES,
    a=several(NUMBER),
    lambdas=optional(several(NUMBER)),
    gammas=optional(several(NUMBER)),
    structure=TEXT,
    n_blocks=optional(WHOLE),
    min_block_size=optional(WHOLE),
    tol=optional(NUMBER),
    maxiter=optional(WHOLE),
    seed=WHOLE,
    criterion=TEXT,
    approximate=optional(FLAG),
    block_levels=optional(FLAG),
    term_groups=optional(several(WHOLE)),
    by=added(NAMES),
    latent=added(TEXT),
    trim=added(NUMBER),
)
FUSION = record(
    Fusion,
    labels=ARRAY,
    coef=ARRAY,
    common=ARRAY,
    lambda_=NUMBER,
    gamma_=NUMBER,
    modified_bic=NUMBER,
    path=named(ARRAY),
    converged=FLAG,
)
ACCOUNT = record(
    Account,
    name=TEXT,
    n_blocks=WHOLE,
    misfit=NUMBER,
    background=NUMBER,
    coefficients=NUMBER,
    partition=NUMBER,
    features=NAMES,
)
RULE = record(
    Rule,
    variable=WHOLE,
    value=NUMBER,
    categories=several(WHOLE),
    profile=optional(ARRAY),
    inflation=NUMBER,
)
SPLIT = record(
    Split,
    along=TEXT,
    side=ARRAY,
    explained=NUMBER,
    log_p=NUMBER,
    used=FLAG,
    shown=record(Shown, by_entity=FLAG, rows=ARRAY, values=ARRAY, errors=ARRAY, inside=ARRAY),
    terms=several(WHOLE),
    rule=added(RULE),
)
EVIDENCE = record(
    Evidence,
    verdict=TEXT,
    accounts=several(ACCOUNT),
    reported=WHOLE,
    blocks=optional(WHOLE),
    rival=WHOLE,
    continuous=FLAG,
    persistence=NUMBER,
    doubtful=ARRAY,
    outliers=ARRAY,
    outlier_sizes=ARRAY,
    splits=optional(several(SPLIT)),
    kept=added(NUMBER),
)
SELECTION = record(
    Selection,
    labels=ARRAY,
    statistic=NUMBER,
    notes=NOTES,
    fusion=optional(FUSION),
    evidence=optional(EVIDENCE),
    ties=optional(ARRAY),
)
SEARCH = record(Search, options=OPTIONS, selection=SELECTION, penalized=FLAG)
# A search, or the labels of a known partition.
PARTITION = Kind(
    lambda source: (SEARCH if isinstance(source, Search) else ARRAY).dump(source),
    lambda state: (SEARCH if isinstance(state, dict) else ARRAY).load(state),
)
COVARIANCE = record(
    CovarianceOptions,
    cov_type=TEXT,
    use_t=FLAG,
    groups=several(ARRAY),
    group_names=NAMES,
    correction=TEXT,
    df_correction=FLAG,
    maxlags=WHOLE,
    kernel=TEXT,
    count_nested=FLAG,
    screened=FLAG,
)
BY_ENTITY = record(
    EntityEstimates,
    method=TEXT,
    params=ARRAY,
    cov=ARRAY,
    entity_params=ARRAY,
    entity_bse=ARRAY,
    spread=ARRAY,
    scale=NUMBER,
    net=FLAG,
    conditional=optional(ARRAY),
    llf=NUMBER,
    converged=FLAG,
    n_flat=WHOLE,
)
HELD_OUT = record(
    HeldOut,
    shape=TEXT,
    labels=ARRAY,
    stability=ARRAY,
    coef=ARRAY,
    cov=ARRAY,
    df=WHOLE,
    kept=NUMBER,
    pvalue=NUMBER,
    detectable=ARRAY,
    notes=NOTES,
)
FIT = record(
    Record,
    partition=held_in("source", PARTITION),
    covariance=COVARIANCE,
    levels=FLAG,
    bias_correction=optional(TEXT),
    by_entity=optional(BY_ENTITY),
    held_out=added(HELD_OUT),
    notes=NOTES,
)


def to_state(panel: Panel, fit: Record | None = None) -> State:
    """A model, or with ``fit`` a result."""
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "bigcore_version": __version__,
        "panel": PANEL.dump(panel),
        "fit": optional(FIT).dump(fit),
    }


def read_model(state: State) -> Panel:
    return PANEL.load(_upgraded(state)["panel"])


def read_result(state: State) -> tuple[Panel, Record]:
    state = _upgraded(state)
    return PANEL.load(state["panel"]), FIT.load(state["fit"])


def check_version(state: Any) -> int:
    """The format version of a state that this release can read."""
    if not isinstance(state, dict) or state.get("format") != FORMAT:
        raise ResultsFileError("This is not a bigcore result.")
    version = state.get("format_version")
    if not isinstance(version, int) or version < 1:
        raise ResultsFileError(f"The result is damaged: its format version is {version!r}.")
    if version > FORMAT_VERSION:
        raise ResultsFileError(
            f"The result was saved by bigcore {state.get('bigcore_version')} in format {version}, "
            f"and bigcore {__version__} reads up to format {FORMAT_VERSION}. Upgrade bigcore."
        )
    return version


def _upgraded(state: State) -> State:
    for version in range(check_version(state), FORMAT_VERSION):
        state = MIGRATIONS[version](state)
    return state
