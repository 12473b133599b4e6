"""The code that a message advises is run, and must mend the column."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest

from bigcore.data import ids, text
from bigcore.exceptions import PanelDataError


def run(message, values, start):
    code = re.split(r"\. (?=If|For)|\.$", message[message.rindex(start) :])[0]
    return eval(code, {"pd": pd, "data": pd.DataFrame({"x": values})})


@pytest.mark.parametrize("dtype", [None, "category"])
@pytest.mark.parametrize(
    ("written", "numbers", "option"),
    [
        (["$0.126", "$2.5"], [0.126, 2.5], None),
        (["$1,200.50", "($30)", 7.25], [1200.5, -30, 7.25], None),
        (["1.200,5 €", "\u22123,25 €", 1.5], [1200.5, -3.25, 1.5], None),
        (["12%", "3.5%", "n/a"], [12, 3.5, np.nan], None),
        (["1'200.5", "1 300", "4-"], [1200.5, 1300, -4], None),
        (["0,126", "1,200"], [0.126, 1.2], "decimal=','"),
        (["1.200.000", "3.400"], [1.2e6, 3400], "decimal=',' and thousands='.'"),
        (["1,200", "12,34,567"], [1200, 1234567], "thousands=','"),
    ],
)
def test_text_numbers(written, numbers, option, dtype):
    with pytest.raises(PanelDataError) as caught:
        text.check_not_text_numbers(pd.Index(written), "x")
    message = str(caught.value)
    assert f"with {option}, or" in message if option else "Read the file" not in message
    found = run(message, pd.Series(written, dtype=dtype), "pd.to_numeric(")
    np.testing.assert_allclose(found, numbers)


@pytest.mark.parametrize(
    "value",
    [datetime.date(2001, 1, 1), datetime.time(9), pd.Timedelta(days=2), pd.Period("2001Q1")],
)
def test_dates_and_durations(value):
    with pytest.raises(PanelDataError) as caught:
        text.check_not_dates(pd.Index([value]), "x")
    assert run(str(caught.value), [value], " pd." if "pd." in str(caught.value) else "data[")[0] > 0


@pytest.mark.parametrize(
    "pair", [["New  York", "new york"], ["Acme Inc.", "Acme Inc"], [7.0, "7"], ["e\u0301", "\xe9"]]
)
def test_labels_that_look_alike(pair):
    (note,) = ids.lookalike_notes(pd.Index(pair), "x")
    assert run(note.text, pair, "data[").nunique() == 1
