"""Figures from R's plm 2.6-2, lme4 1.1-31 and xtife 0.1.4, beside ours. published.py runs these."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import bigcore.formula.api as bcf

# What is compared, their figures as printed, and ours.
Case = tuple[str, str, Any]


def row(name: str, printed: str, ours: Any) -> list[Any]:
    """A figure agrees to 1e-5 relative, or to the digits that were printed."""
    texts, ours = printed.split(), np.hstack(ours)
    theirs = np.array(texts, dtype=float)
    rounding = 0.5 * 10.0 ** -np.array([len(text.partition(".")[2]) for text in texts])
    gaps = np.abs(ours - theirs)
    agree = (gaps <= np.maximum(1e-5 * np.abs(theirs), rounding)).sum()
    worst = (gaps / np.abs(theirs)).max()
    return [name, texts[0], f"{ours[0]:.9g}", f"{agree} of {len(texts)}", f"{worst:.0e}"]


def produc(data: pd.DataFrame) -> Iterator[Case]:
    formula = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp"

    def slopes(
        weighting: str | None = None, formula: str = formula, **options: Any
    ) -> list[pd.Series]:
        model = bcf.bigcore(formula, data, entity="state", time="year", **options)
        res = model.fit_mean_group(weighting)
        return [res.params.iloc[-4:], res.bse.iloc[-4:]]

    plain = "-0.1048507 0.2182539 0.9334776 -0.00372157 0.0799132 0.0500862 0.0750072 0.00164272"
    centred = "-0.0629002 0.1607882 0.8425585 -0.00501808 0.1021706 0.0591334 0.0704896 0.00207705"
    cce = "0.089985 0.033578 0.625866 -0.0031178 0.117604 0.042336 0.107172 0.0014389"
    swamy = "-0.0786281 0.2124359 0.9245679 -0.00405491 0.0890076 0.0569555 0.0837552 0.00188920"
    yield "mean group", plain, slopes()
    # plm takes the period means off every variable, where time_effects=True estimates them jointly.
    logs = np.log(data[["gsp", "pcap", "pc", "emp"]]).assign(u=data["unemp"])
    data = data.join((logs - logs.groupby(data["year"]).transform("mean")).add_prefix("net_"))
    net = "net_gsp ~ net_pcap + net_pc + net_emp + net_u"
    yield "less period means", centred, slopes(formula=net)
    yield "CCE mean group", cce, slopes(factors="cce")
    yield "Swamy", swamy, slopes("swamy")


def tests(data: pd.DataFrame, formula: str, one_way: str, two_way: str) -> Iterator[Case]:
    for name, printed in (("entity effects", one_way), ("both effects", two_way)):
        effects = {"entity_effects": True, "time_effects": name == "both effects"}
        model = bcf.bigcore(formula, data, entity="firm", time="year", **effects)
        found = model.fit_blocks([1] * len(data)).diagnostics()["statistic"]
        names = ["cd", "lm", "poolability"][: len(printed.split())]
        yield f"{', '.join(names)}; {name}", printed, found[names].tolist()


def grunfeld(data: pd.DataFrame) -> Iterator[Case]:
    return tests(data, "inv ~ value + capital", "4.661192 246.32878 5.780456", "0.116200 185.30725")


def employment(data: pd.DataFrame) -> Iterator[Case]:
    formula = "np.log(emp) ~ np.log(wage) + np.log(capital)"
    model = bcf.bigcore(formula, data, entity="firm", time="year")
    for weighting, printed in {
        None: "1.6847237 -0.10671866 0.60884268 0.3115923 0.09326605 0.04699858",
        "swamy": "1.9718738 -0.20074523 0.62440958 0.2544242 0.07448311 0.04024635",
    }.items():
        res = model.fit_mean_group(weighting)
        yield res.method, printed, [res.params, res.bse]
    yield from tests(data, formula, "22.940889 23969.15283 4.820579", "-0.884120 22305.29496")


def sleep(data: pd.DataFrame) -> Iterator[Case]:
    model = bcf.bigcore("Reaction ~ Days", data, entity="Subject", time="Days")
    for reml, printed in {
        True: "6.824556 1.545789 612.0897 9.60434 35.07166 654.9410 -871.814136",
        False: "6.632276 1.502237 565.5153 11.05541 32.68220 654.9410 -875.969672",
    }.items():
        res = model.fit_random_coefficients(reml)
        spread = res.cov_re.to_numpy()[np.triu_indices(2)]
        ours = [res.params, res.bse, spread, res.scale, res.llf]
        yield res.method.upper(), f"251.405105 10.467286 {printed}", ours


def cigarettes(data: pd.DataFrame) -> Iterator[Case]:
    for both, count, printed in [
        (True, 1, "-0.414867681 75141.6819"),
        (True, 2, "-0.524157415 25469.3855"),
        (True, 3, "-0.579871912 18025.9380"),
        (False, 2, "-0.425389386 31434.8376"),
    ]:
        options = {"entity": "state", "time": "year", "time_effects": both, "factors": count}
        res = bcf.bigcore("sales ~ price", data, **options).fit_blocks([1] * len(data))
        yield ", ".join(res.absorbed), printed, [res.params, res.ssr]


CASES = {run.__name__: run for run in (produc, employment, grunfeld, sleep, cigarettes)}
