"""Build the Solow panels that bigcore ships from pwt80_extract.csv.

Usage: python data/build_solow.py [output folder]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
YEARS = range(1960, 2008)
FIRST_PERIOD, PERIOD_LENGTH = 1963, 5
# Complete in the Penn World Table, but absent from the paper's source file.
OMITTED = ["IND", "SGP"]
# Technical progress plus depreciation.
G_PLUS_DELTA = 0.05
LOGS = ["log_gdp", "log_hc", "log_ck", "log_ngd"]


def annual_panel(pwt: pd.DataFrame) -> pd.DataFrame:
    pwt = pwt[pwt["year"].isin(YEARS) & ~pwt["isocode"].isin(OMITTED)].dropna()
    complete = pwt.groupby("isocode")["year"].transform("size") == len(YEARS)
    pwt = pwt[complete].sort_values(["isocode", "year"], ignore_index=True)
    ngd = pwt["pop"] / pwt.groupby("isocode")["pop"].shift() - 1 + G_PLUS_DELTA
    # Where the population fell by 5% or more, the paper's source file takes its growth as zero.
    ngd = ngd.mask(ngd <= 0, G_PLUS_DELTA)
    return pwt[["isocode", "country", "year"]].assign(
        log_gdp=np.log(pwt["rgdpo"] / pwt["pop"]),
        log_hc=np.log(pwt["hc"]),
        log_ck=np.log(pwt["ck"]),
        log_ngd=np.log(ngd),
    )


def five_year_panel(annual: pd.DataFrame) -> pd.DataFrame:
    kept = annual[annual["year"] >= FIRST_PERIOD]
    kept = kept.assign(period=kept["year"] - (kept["year"] - FIRST_PERIOD) % PERIOD_LENGTH)
    return kept.groupby(["isocode", "country", "period"], as_index=False)[LOGS].mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=HERE.parent / "bigcore/datasets")
    folder = parser.parse_args().folder
    annual = annual_panel(pd.read_csv(HERE / "pwt80_extract.csv"))
    for name, table in (("solow_annual.csv", annual), ("solow.csv", five_year_panel(annual))):
        table.to_csv(folder / name, index=False, float_format="%.10f", lineterminator="\n")


if __name__ == "__main__":
    main()
