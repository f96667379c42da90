"""What a result saves or shows gives away no row."""

import base64
import json
import pickle
import re
import struct

import numpy as np
import pandas as pd
import pytest

import rfptest

pytestmark = pytest.mark.filterwarnings("ignore::rfptest.DataWarning")


def staff(n_rows):
    """Every salary, loan, bonus and output is that of one row, as is the largest of each."""
    random = np.random.default_rng(0)
    a, b, c, noise = random.normal(size=(4, n_rows))
    X = pd.DataFrame(
        {
            "salary": np.round(5e4 * np.exp(a / 4)) // 10 * 10 + 3,
            "loan": np.round(8e4 + 9e3 * b, 2),
            "bonus": np.where(np.arange(n_rows) == 0, 31_337.0, 0),
            "grant": np.r_[71_113, 82_227, 45_000 * (c[2:] > 0)],
            "hired": np.datetime64("2010-01-01") + (1e7 * (c + noise / 9)).astype("m8[s]"),
        }
    )
    return X, 2e5 + 1e4 * (2 * a + 2 * b + 2 * a * b + 2 * (c > 0) + noise / 2)


def given_away(text, X, y):
    numbers = {
        float(one) for one in re.findall(r"\d+\.?\d*", re.sub(r"(?<=\d),(?=\d{3})", "", text))
    }
    values = np.r_[X.salary, X.loan, 31_337, 71_113, 82_227, y]
    # Five digits of a value are as good as all of them, unless they make a round number.
    found = [v for v in values if any(abs(v - n) <= 0.5 and n % 100 for n in numbers)]
    return found + [day for day in X.hired.astype(str) if day.replace(" ", "T") in text]


@pytest.mark.parametrize(("n_rows", "wild"), [(40, 0), (300, 0), (300, 987_654_321)])
def test_an_analysis_holds_no_value_of_a_row(n_rows, wild, tmp_path):
    X, y = staff(n_rows)
    y[-1] += wild
    analysis = rfptest.analyze(X, y, rng=0)
    assert analysis.curves
    assert analysis.subgroups or wild or n_rows < 300
    page = analysis.report(tmp_path / "page.html").read_text()
    pictures = [base64.b64decode(one).decode() for one in re.findall('base64,([^"]*)', page)]
    labels = re.findall("<text[^>]*>([^<]*)", "".join(pictures))
    shown = [re.sub('base64,[^"]*', "", page), *labels, str(analysis)]
    # Estimates and heights have the response's size, so they could round to a value by chance.
    saved = json.dumps(
        json.loads(analysis.to_json(), parse_float=lambda text: "~" * (len(text) > 12) or text)
    )
    assert given_away(" ".join([saved, *shown]), X, y[[y.argmin(), y.argmax()]]) == []
    assert not any(repr(value) in analysis.to_json() for value in y.tolist())


def test_no_pickle_holds_the_rows_that_a_deferred_field_would_read():
    X, y = staff(300)
    results = [
        rfptest.feature_test(X, y, "loan", rng=0),
        rfptest.importance(X, y, method="scores", rng=0),
        rfptest.analyze(X, y, rng=0),
        rfptest.SignificanceSelector(random_state=0).fit(X, y),
    ]
    values = [struct.pack(order + "d", v) for v in [*X.loan, *X.salary, *y] for order in "<>"]
    for saved in map(pickle.dumps, results):
        assert not any(value in saved for value in values)


def test_a_level_of_one_row_has_no_point_mean_or_estimate():
    random = np.random.default_rng(0)
    team = np.r_[["chief"], random.choice(["red", "blue", "green"], 199)]
    y = 2 * (team == "red") + 9 * (team == "chief") + random.normal(size=200)
    analysis = rfptest.analyze({"team": team}, y, rng=0)
    assert set(analysis.curves[0].x) == {"red", "blue", "green"}
    for one in (*analysis.means, *analysis.estimates, *analysis.contrasts):
        assert (one.estimate is None) == ("chief" in (one.level, getattr(one, "reference", "")))
