"""The tables that ship with the package."""

from importlib import resources

import pandas as pd


def read_table(name: str, dates: list[str] | None = None) -> pd.DataFrame:
    with resources.files("bigcore.datasets").joinpath(name).open("rb") as file:
        return pd.read_csv(file, encoding="utf-8", parse_dates=dates)
