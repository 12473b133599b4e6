"""The Solow growth panel, and the table that the paper reports for it."""

import pandas as pd

from bigcore.datasets._files import read_table


def load_solow(annual: bool = False) -> pd.DataFrame:
    """The Solow growth panel: 93 countries in nine five-year periods, 1963-2007.

    Parameters
    ----------
    annual : bool
        Return the yearly rows for 1960-2007 that the five-year means are made from, with ``year``
        in place of ``period``. ``log_ngd`` is missing in 1960.

    Returns
    -------
    DataFrame
        One row per country and period, with these columns:

        - ``isocode``, ``country``: the three-letter code and the name.
        - ``period``: the first of the five years, 1963 to 2003.
        - ``log_gdp``: log of output-side real GDP per person, in 2005 US dollars.
        - ``log_hc``: log of the index of human capital per person.
        - ``log_ck``: log of the capital stock, in millions of 2005 US dollars.
        - ``log_ngd``: log of population growth plus 0.05.

    Notes
    -----
    Derived from the Penn World Table 8.0, copyright University of Groningen and University of
    California, Davis, under CC BY 4.0 (https://creativecommons.org/licenses/by/4.0/). Cite the
    reference below when you use these data. The paper uses 92 of these countries and does not say
    which one it drops.

    References
    ----------
    Feenstra, R. C., Inklaar, R. and Timmer, M. P. (2015). The Next Generation of the Penn World
    Table. *American Economic Review* 105(10), 3150-3182.

    Examples
    --------
    >>> data = load_solow()
    >>> data.shape
    (837, 7)
    >>> data.head(2).round(2)
      isocode    country  period  log_gdp  log_hc  log_ck  log_ngd
    0     ARG  Argentina    1963     7.84    0.73   11.53    -2.73
    1     ARG  Argentina    1968     8.00    0.77   11.78    -2.73
    """
    return read_table("solow_annual.csv" if annual else "solow.csv")


def load_published_solow() -> pd.DataFrame:
    """The Solow estimates as Wang, Yan, Ren and Xiao print them (arXiv 2110.10480).

    Returns
    -------
    DataFrame
        One row per ``estimator`` (``"penalized"`` or ``"post"``), ``block`` and ``term``, with the
        coefficient ``coef``, its standard error ``se`` and the fit's residual standard error
        ``resid_se``.

    Examples
    --------
    >>> table = load_published_solow().set_index(["estimator", "block", "term"])
    >>> float(table.loc[("post", 1, "log_hc"), "coef"])
    2.221
    """
    return read_table("solow_published.csv")
