"""Build the currency panel that bigcore ships from ecb_extract.csv.

Usage: python data/build_currencies.py [output folder]
"""

import argparse
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent
ANCHORS = ["EUR", "JPY", "GBP"]
# Each currency's name, and its regime when the panel starts.
CURRENCIES = {
    "AUD": ("Australian dollar", "float"),
    "BGN": ("Bulgarian lev", "euro"),
    "CAD": ("Canadian dollar", "float"),
    "CHF": ("Swiss franc", "float"),
    "CYP": ("Cyprus pound", "euro"),
    "DKK": ("Danish krone", "euro"),
    "EEK": ("Estonian kroon", "euro"),
    "HKD": ("Hong Kong dollar", "dollar"),
    "LTL": ("Lithuanian litas", "dollar"),
    "LVL": ("Latvian lats", "basket"),
    "MTL": ("Maltese lira", "basket"),
    "SEK": ("Swedish krona", "float"),
}
PEGGED_TO_EURO = {"LTL": "2002-02-02", "LVL": "2005-01-01", "MTL": "2005-05-02"}


def weekly_returns(per_euro: pd.DataFrame) -> pd.DataFrame:
    """Percent changes in dollar values, dated by Friday even where that was a holiday."""
    dollars = per_euro.assign(EUR=1.0).rdiv(per_euro["USD"], axis=0)
    dollars.index = per_euro.index + pd.offsets.Week(n=0, weekday=4)
    return 100 * (dollars / dollars.shift() - 1).iloc[1:]


def currency_rows(returns: pd.DataFrame, code: str) -> pd.DataFrame:
    name, regime = CURRENCIES[code]
    rows = returns[ANCHORS].rename(columns=str.lower).reset_index(names="date")
    rows = rows.assign(code=code, currency=name, ret=returns[code].to_numpy(), regime=regime)
    if code in PEGGED_TO_EURO:
        rows.loc[rows["date"] >= PEGGED_TO_EURO[code], "regime"] = "euro"
    return rows[["code", "currency", "date", "ret", *map(str.lower, ANCHORS), "regime"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=HERE.parent / "bigcore/datasets")
    target = parser.parse_args().folder / "currencies.csv"
    per_euro = pd.read_csv(HERE / "ecb_extract.csv", index_col="date", parse_dates=True)
    returns = weekly_returns(per_euro)
    panel = pd.concat(currency_rows(returns, code) for code in CURRENCIES)
    panel = panel.sort_values(["currency", "date"])
    panel.to_csv(target, index=False, float_format="%.6f", lineterminator="\n")


if __name__ == "__main__":
    main()
