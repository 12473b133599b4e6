"""Results as plain data: dicts, lists, scalars and numeric arrays. Files and pickles share it.

Only inputs and choices are kept. The least-squares step is quick and is repeated on loading.
Pickles refer to the two ``*_from_state`` functions by name, so those must never move.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from bigcore._util.notes import Note
from bigcore._version import __version__
from bigcore.exceptions import ResultsFileError
from bigcore.inference.covariance import CovarianceOptions
from bigcore.inference.record import Record, Search
from bigcore.io.panel import panel_from_state, panel_to_state
from bigcore.model import BIGCORE
from bigcore.results import BIGCOREResults
from bigcore.search.options import SearchOptions
from bigcore.search.selection import Fusion, Selection

State = dict[str, Any]

FORMAT = "bigcore"
FORMAT_VERSION = 1
# MIGRATIONS[v] turns a state of version v into one of version v + 1.
MIGRATIONS: dict[int, Callable[[State], State]] = {}
_FUSION = {name: f"penalized_{name}" for name in ("labels", "coef", "common")} | {
    name: name for name in ("lambda_", "gamma_", "modified_bic", "path", "converged")
}


def model_to_state(model: BIGCORE) -> State:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "bigcore_version": __version__,
        "panel": panel_to_state(model._panel),
    }


def model_from_state(state: State) -> BIGCORE:
    return BIGCORE._from_panel(panel_from_state(_upgraded(state)["panel"]))


def results_to_state(results: BIGCOREResults) -> State:
    record = results._record
    state = model_to_state(results.model) | {"covariance": _to_dict(record.covariance)}
    search = record.search
    if search is None:
        return state | {"labels": record.source}
    found = _to_dict(search.selection.fusion)
    selection = {old: found[new] for new, old in _FUSION.items()}
    selection |= {"labels": search.selection.labels, "evidence": search.selection.statistic}
    selection["notes"] = [_to_dict(note) for note in search.selection.notes]
    options = _to_dict(search.options)
    return state | {"options": options, "selection": selection, "penalized": search.penalized}


def results_from_state(state: State) -> BIGCOREResults:
    state = _upgraded(state)
    if "labels" in state:
        source = state["labels"]
    else:
        notes = [Note(**note) for note in state["selection"]["notes"]]
        saved = state["selection"]
        fusion = Fusion(**{new: saved[old] for new, old in _FUSION.items()})
        selection = Selection(saved["labels"], saved["evidence"], tuple(notes), fusion)
        source = Search(_from_dict(SearchOptions, state["options"]), selection, state["penalized"])
    record = Record(source, _from_dict(CovarianceOptions, state["covariance"]))
    return BIGCOREResults(model_from_state(state), record)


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
        state = MIGRATIONS[version](state) | {"format_version": version + 1}
    return state


def _to_dict(record: Any) -> State:
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}


def _from_dict(kind: type, values: State) -> Any:
    return kind(**{name: tuple(v) if isinstance(v, list) else v for name, v in values.items()})
