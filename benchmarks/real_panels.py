"""Public panels with the regressions that their users run. docs/published.md lists the files."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bigcore
import bigcore.formula.api as bcf

BOTH = {"entity_effects": True, "time_effects": True}
SOLOW = "log_gdp ~ log_hc + log_ck + log_ngd"


class Regression(NamedTuple):
    formula: str
    data: pd.DataFrame
    entity: str
    time: str
    options: dict[str, Any]

    def model(self) -> bigcore.BIGCORE:
        return bcf.bigcore(
            self.formula, self.data, entity=self.entity, time=self.time, **self.options
        )


def solow(folder: Path) -> Regression:
    return Regression(SOLOW, bigcore.datasets.load_solow(), "isocode", "period", {})


def annual_solow(folder: Path) -> Regression:
    data = bigcore.datasets.load_solow(annual=True).dropna()
    return Regression(SOLOW, data, "isocode", "year", {})


def pwt(folder: Path) -> Regression:
    data = pd.read_stata(folder / "pwt1001.dta")
    logs = {"y": data["rgdpo"] / data["pop"], "k": data["cn"] / data["pop"], "h": data["hc"]}
    data = data[["countrycode", "year"]].assign(**{name: np.log(v) for name, v in logs.items()})
    return Regression("y ~ k + h", data.dropna().astype({"year": int}), "countrycode", "year", BOTH)


def life_expectancy(folder: Path) -> Regression:
    wide = pd.read_csv(folder / "API_SP.DYN.LE00.IN_DS2_en_csv_v2.csv", skiprows=4)
    years = [name for name in wide if name.isdigit()]
    data = wide.melt("Country Code", years, "year", "life").dropna().astype({"year": int})
    data = data.rename(columns={"Country Code": "code"}).assign(decade=(data["year"] - 1990) / 10)
    return Regression("life ~ decade", data, "code", "year", {"entity_effects": True})


def life_and_income(folder: Path) -> Regression:
    income = pwt(folder).data.rename(columns={"countrycode": "code", "y": "income"})
    data = life_expectancy(folder).data.merge(income.astype({"code": str}))
    return Regression("life ~ income", data, "code", "year", BOTH)


def cigar(folder: Path) -> Regression:
    data = pd.read_csv(folder / "cigar.csv")
    logs = {"q": data["sales"], "p": data["price"] / data["cpi"], "m": data["ndi"] / data["cpi"]}
    data = data.assign(**{name: np.log(values) for name, values in logs.items()})
    return Regression("q ~ p + m", data, "state", "year", BOTH)


def gasoline(folder: Path) -> Regression:
    formula, data = "lgaspcar ~ lincomep + lrpmg + lcarpcap", pd.read_csv(folder / "gasoline.csv")
    return Regression(formula, data, "country", "year", {"entity_effects": True})


PANELS: dict[str, Callable[[Path], Regression]] = {
    "Solow": solow,
    "annual Solow": annual_solow,
    "PWT 10.01": pwt,
    "life expectancy": life_expectancy,
    "life expectancy on income": life_and_income,
    "cigar": cigar,
    "gasoline": gasoline,
}


@cache
def host_of(name: str, folder: Path) -> tuple[Regression, float, float]:
    """A real panel under both effects, its residual s.d., and the s.d. of x within entities."""
    host = PANELS[name](folder)._replace(options=BOTH)
    resid = host.model().fit_blocks(np.ones(len(host.data), int)).resid
    x = host.data[host.formula.split()[2]]
    return host, resid.std(), (x - x.groupby(host.data[host.entity]).transform("mean")).std()
