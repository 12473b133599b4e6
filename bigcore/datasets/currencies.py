"""Weekly returns of pegged and floating currencies, and of their possible anchors."""

import pandas as pd

from bigcore.datasets._files import read_table


def load_currencies() -> pd.DataFrame:
    """Weekly returns of 12 currencies in 388 weeks, from July 2000 to December 2007.

    The Frankel-Wei regression ``ret ~ eur + jpy`` shows what a currency is tied to. A euro peg has
    a slope of one on ``eur``, a dollar peg has slopes of zero, and a basket has its weights.

    Returns
    -------
    DataFrame
        One row per currency and week, with these columns:

        - ``code``, ``currency``: the three-letter code and the name.
        - ``date``: the Friday that ends the week.
        - ``ret``: the week's change in the currency's value in US dollars, in percent.
        - ``eur``, ``jpy``, ``gbp``: the same for the euro, the yen and sterling.
        - ``regime``: the peg in force that week (``"euro"``, ``"dollar"`` or ``"basket"``), or
          ``"float"``. It is model-labelled from announced policy, without any fit.

    Notes
    -----
    Three currencies moved to a euro peg on announced dates:

    ================ ============================ =============== ===============
    currency         earlier peg                  took effect     first euro week
    ================ ============================ =============== ===============
    Lithuanian litas US dollar                    2 February 2002 2002-02-08
    Latvian lats     the IMF's SDR basket         1 January 2005  2005-01-07
    Maltese lira     euro, sterling and US dollar 2 May 2005      2005-05-06
    ================ ============================ =============== ===============

    Malta also raised the euro's weight in its basket, to 70%, on 23 August 2002.

    The Bulgarian lev, Cyprus pound, Danish krone and Estonian kroon are tied to the euro
    throughout, and the Hong Kong dollar to the US dollar. Under the hardest pegs, such as the
    kroon's, ``ret`` equals ``eur`` exactly. The Australian dollar, Canadian dollar, Swedish krona
    and Swiss franc float, and have no reason to share coefficients.

    Source: European Central Bank, euro foreign exchange reference rates, which are free of charge
    at https://www.ecb.europa.eu. The rates are modified here: they are converted to dollar values
    and then to weekly changes. If you pass these data on, cite the ECB and say so.

    Examples
    --------
    >>> data = load_currencies()
    >>> data.shape
    (4656, 8)
    >>> pegs = data.query("regime != 'float'")
    >>> pegs.currency.nunique()
    8
    >>> litas = pegs[pegs.code == "LTL"].set_index("date")
    >>> litas.loc["2002-01-25":"2002-02-15", ["ret", "eur", "regime"]].round(2)
                 ret   eur  regime
    date
    2002-01-25  0.01 -1.67  dollar
    2002-02-01 -0.04 -0.36  dollar
    2002-02-08  1.25  1.25    euro
    2002-02-15 -0.39 -0.40    euro
    """
    return read_table("currencies.csv", dates=["date"])
