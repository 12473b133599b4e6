"""Rules on observed variables as text, and each threshold's interval and likelihood ratio."""

import keyword
from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore.core.sample import Variable
from bigcore.data import frames
from bigcore.inference.fit import Fit
from bigcore.inference.frames import block_index
from bigcore.report.diagnostics import noted
from bigcore.search.tree import CRITICAL, Rule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Among fewer values than this, a threshold may well lie in the gap above an interval's last,
# unless they are counts.
_FEW_VALUES = 20
# At this many times the mean variance, a classical 95% interval covers about 90%.
_UNEVEN = 1.25


def by_block(fit: Fit, exact: bool = True) -> pd.Series | None:
    """Each block's rule: ``exact`` for `DataFrame.query`, and otherwise rounded for reading."""
    variables, texts = fit.panel.arrays.variables, []
    if not variables:
        return None
    for row in np.unique(fit.design.labels, return_index=True)[1]:
        path = [(k, s, s.side[row] > 0) for k, s in enumerate(fit.splits, 1) if s.side[row]]
        sides = [(split.rule, inside) for _, split, inside in path if split.rule]
        parts = [
            condition(fit, [side for side in sides if side[0].variable == j], exact)
            for j in dict.fromkeys(rule.variable for rule, _ in sides)
        ]
        parts += [f"{'not ' * (not on)}in split {k}" for k, split, on in path if not split.rule]
        texts.append(" and ".join(parts) or f"{_name(fit, variables[0], exact)}.notna()")
    return pd.Series(texts, block_index(fit), name="rule")


def condition(fit: Fit, sides: Sequence[tuple[Rule, bool]], exact: bool = False) -> str:
    """What some rules on one variable come to, each holding or not."""
    variable = fit.panel.arrays.variables[sides[0][0].variable]
    name = _name(fit, variable, exact)
    if variable.categories is not None:
        codes = np.arange(len(variable.categories), dtype=float)
        kept = np.all([rule.of(codes) == holds for rule, holds in sides], axis=0)
        most = bool(kept.mean() > 0.5)
        return f"{name} {'not ' * most}in {list(compress(variable.categories, kept != most))}"
    held, failed = ([rule for rule, holds in sides if holds == way] for way in (True, False))
    # Later splits lie within earlier ones, so the last bound on each side is the tightest.
    low, high = (_number(rules[-1].value, exact) if rules else "" for rules in (failed, held))
    return f"{low} < " * bool(low) + f"{name} <= {high}" if high else f"{name} > {low}"


def thresholds(fit: Fit) -> pd.DataFrame | None:
    variables = fit.panel.arrays.variables
    if not variables:
        return None
    found = {
        number: (variables[rule.variable].name, rule.value, *interval(rule, _scale(fit, rule)))
        for number, rule in enumerate((split.rule for split in fit.splits), 1)
        if rule and not rule.categories
    }
    index = pd.Index(list(found), dtype=np.int64, name="split")
    table = pd.DataFrame(list(found.values()), index, ["variable", "value", "lower", "upper"])
    table = table.astype({"value": float, "lower": float, "upper": float})
    uneven = any(split.rule and _too_narrow(fit, split.rule) for split in fit.splits)
    text = (
        "The errors are larger near a threshold, or clustered, so these intervals are too narrow. "
        "Fit with cov_type='cluster'."
    )
    return noted(table, [Note(text)]) if uneven else table


def interval(rule: Rule, scale: float) -> tuple[float, float]:
    """The span of the values that the likelihood ratio does not reject at 5% (Hansen, 2000)."""
    assert rule.profile is not None
    values, following, _ = rule.profile[:, rule.profile[2] <= CRITICAL * scale]
    gap = len(values) < _FEW_VALUES and following[-1] - values[-1] != 1
    return float(values[0]), float((following if gap else values)[-1])


def in_words(fit: Fit, rule: Rule, used: bool) -> str:
    text = condition(fit, [(rule, True)])
    if not used or rule.profile is None or rule.profile.shape[1] == 1:
        return text
    scales = [_scale(fit, rule), rule.inflation][: 1 + _too_narrow(fit, rule)]
    spans = (" to ".join(_number(end, False) for end in interval(rule, s)) for s in scales)
    return f"{text} (95% interval {'; clustered, '.join(dict.fromkeys(spans))})"


def interaction(fit: Fit) -> str:
    """A smooth term to try for the first threshold that is not distinct. Empty if there is none."""
    found = fit.splits or (fit.evidence.splits or () if fit.evidence else ())[:1]
    rules = [s.rule for s in found if s.rule and not (s.distinct or s.rule.categories)]
    if not rules:
        return ""
    name = fit.panel.arrays.variables[rules[0].variable].name
    special = {"Intercept": name, name: f"I({name} ** 2)"}
    terms = ["Intercept"] * fit.design.levels + list(fit.panel.terms)
    products = (special.get(term, f"{term}:{name}") for term in terms)
    new = [term for term in products if term not in fit.panel.terms + fit.panel.common_terms]
    return f"a smooth interaction ({' + '.join(new[:4])})" if new else ""


def draw(ax: "Axes", fit: Fit, rule: Rule, used: bool) -> None:
    """The likelihood ratio against the threshold's value."""
    from bigcore.report import canvas
    from bigcore.report.text import escape_plot

    assert rule.profile is not None
    values, following, ratios = rule.profile
    ratios = np.append(ratios, ratios[-1]) / _scale(fit, rule)
    colour = canvas.BLUE if used else canvas.GREY
    ax.step(np.append(values, following[-1]), ratios, where="post", color=colour, linewidth=1)
    ax.plot(rule.value, 0, "o", color=colour, ms=4, clip_on=False, zorder=3)
    if used:
        ax.axhline(CRITICAL, color="0.3", linewidth=0.8, linestyle="--", label="95% critical value")
        ax.axvspan(*interval(rule, _scale(fit, rule)), color=colour, alpha=0.15, linewidth=0)
        ax.legend(fontsize="small", frameon=False)
    ax.set_xlabel(escape_plot(fit.panel.arrays.variables[rule.variable].name))
    if ratios.max() > 20 * CRITICAL:  # or the critical line would lie on the axis
        ax.set_yscale("symlog", linthresh=10)
    ax.set(ylabel="Likelihood ratio", ylim=(0, 1.1 * max(ratios.max(), 1.3 * CRITICAL)))


def _scale(fit: Fit, rule: Rule) -> float:
    return 1.0 if fit.record.covariance.cov_type == "nonrobust" else rule.inflation


def _too_narrow(fit: Fit, rule: Rule) -> bool:
    return rule.inflation > _UNEVEN * _scale(fit, rule)


def _name(fit: Fit, variable: Variable, exact: bool) -> str:
    name = variable.name
    odd = not name.isidentifier() or keyword.iskeyword(name)
    return (
        f"`{name}`" if exact and odd and name in frames.names_of(fit.panel.source.frame) else name
    )


def _number(value: float, exact: bool) -> str:
    return repr(value).removesuffix(".0") if exact or value.is_integer() else f"{value:.6g}"
