"""From each older format to the next. A step sees plain data only, so no refactoring breaks it."""

from collections.abc import Callable

import numpy as np

from bigcore.io import codec
from bigcore.io.codec import State


def _from_1(state: State) -> State:
    """Format 1 had entity and time effects only, no block levels, and always a fusion fit."""
    fit = None
    if "covariance" in state:
        fit = {
            "partition": state["labels"] if "labels" in state else _search_from_1(state),
            "covariance": state["covariance"] | {"count_nested": True, "screened": False},
            "levels": False,
            "bias_correction": None,
        }
    return {"panel": _panel_from_1(state["panel"]), "fit": fit}


def _panel_from_1(panel: State) -> State:
    source = panel["source"]
    absorbed = {"entity": panel["entity_effects"], "time": panel["time_effects"]}
    return panel | {
        "sample": {
            **{name: panel[name] for name in ("y", "x", "z", "entity", "time")},
            "n_entities": len(codec.load_index(panel["entities"])),
            "n_periods": len(codec.load_index(panel["periods"])),
            "absorbed": absorbed | {"trend": None, "cce": False, "groups": [], "group_names": []},
            "weights": None,
            "instruments": None,
        },
        "notes": [{"text": text, "warning": warning} for text, warning in panel["notes"]],
        "n_zero_weight": 0,
        "n_lost_to_lags": 0,
        "weights_name": None,
        "group_levels": [],
        "lagged_outcomes": [],
        "source": {
            **source,
            "frame": {"index": source["index"], "columns": source["frame"]},
            "subset": np.arange(panel["n_input"]) if source["sample"] is None else source["sample"],
            "variables": dict(source["variables"]),
            "timeline": None,
            "trimmed": False,
        },
    }


def _search_from_1(state: State) -> State:
    found = state["selection"]
    fusion = found | {name: found[f"penalized_{name}"] for name in ("labels", "coef", "common")}
    # The default's statistic was on another score, so it must not meet draws from today's search.
    comparable = state["options"]["method"] == "paper"
    later = {"criterion": "evidence", "approximate": None, "block_levels": False}
    return {
        "options": state["options"] | later,
        "selection": {
            "labels": found["labels"],
            "statistic": found["evidence"] if comparable else np.nan,
            "notes": found["notes"],
            "fusion": fusion,
            "evidence": None,
        },
        "penalized": state["penalized"],
    }


def _from_2(state: State) -> State:
    """Format 3 only adds entries. Each gets the value that stands for its absence."""
    panel, fit = state["panel"], state["fit"]
    absorbed = panel["sample"]["absorbed"] | {"interactive": None, "listed": False}
    panel = panel | {"sample": panel["sample"] | {"absorbed": absorbed}}
    if fit is not None:
        fit = fit | {"by_entity": None, "notes": []}
    if fit is not None and isinstance(fit["partition"], dict):
        fit = fit | {"partition": _search_from_2(fit["partition"])}
    return {"panel": panel, "fit": fit}


def _search_from_2(search: State) -> State:
    found = search["selection"] | {"ties": None}
    if found["evidence"] is not None:
        # The statistic was on another scale, so it must not meet draws from today's search.
        found |= {"evidence": found["evidence"] | {"splits": None}, "statistic": np.nan}
    return search | {"selection": found, "options": search["options"] | {"term_groups": None}}


# MIGRATIONS[v] turns a state of format v into one of format v + 1. Format 4 only adds optional
# entries, which may be absent.
MIGRATIONS: dict[int, Callable[[State], State]] = {1: _from_1, 2: _from_2, 3: dict}
