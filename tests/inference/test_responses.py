"""Censored times, several responses, and pairs that act together."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from support import (
    POOLED,
    count_rejections,
    fewest_rejections,
    messy,
    most_rejections,
    same_numbers,
    shared_file,
    simple,
)

import rfptest
from rfptest.command.main import main
from rfptest.models.families.base import ridge_fit
from rfptest.models.likelihoods.cox import Breslow
from rfptest.models.likelihoods.risk_sets import RiskSets

SCORES = {"method": "scores", "rng": 0}


def trial(random, effect=lambda X: 0, n=200):
    """The first feature hastens censoring."""
    X = random.normal(size=(n, 3))
    until_event, until_loss = random.exponential(size=(2, n)) / np.exp(
        [X[:, 1] + effect(X), X[:, 0]]
    )
    return X, np.minimum(until_event, until_loss), until_event < until_loss


def test_hazards_maximize_coxs_partial_likelihood():
    X, time, event = trial(np.random.default_rng(0))
    time = np.ceil(time * 8)

    def loss(slopes):
        risks = np.exp(X @ slopes)
        at_risk = (time >= time[:, None]) @ risks
        return slopes @ slopes / 2 - np.log(risks / at_risk)[event].sum()

    state = ridge_fit(Breslow(RiskSets(time, event), np.ones(200)), X.T).state
    assert state.linear[0] == pytest.approx(X @ minimize(loss, np.zeros(3)).x, abs=1e-3)
    assert state.means.sum() == pytest.approx(event.sum())


def test_a_feature_that_only_affects_censoring_is_not_flagged():
    def one(random):
        X, time, event = trial(random)
        return rfptest.feature_test(X, time, 0, event=event, **SCORES).pvalue

    assert count_rejections(one, POOLED) <= most_rejections(POOLED)


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_nor_is_it_beside_hazards_that_cross(correlation):
    def one(random):
        X = random.normal(size=(1200, 3))
        X[:, 0] = correlation * X[:, 1] + (1 - correlation**2) ** 0.5 * X[:, 0]
        until_event = random.exponential(size=1200) ** np.exp(0.7 * X[:, 1])
        until_loss = 2 * random.exponential(size=1200) / np.exp(X[:, 0] + X[:, 1])
        time, event = np.minimum(until_event, until_loss), until_event < until_loss
        return rfptest.feature_test(X, time, 0, event=event, **SCORES).pvalue

    assert count_rejections(one, 40) <= most_rejections(40)


def test_times_that_mostly_tie_keep_their_power():
    def one(random):
        X = random.normal(size=(300, 3))
        years = np.ceil(random.exponential(size=300) / np.exp(0.3 * X[:, 0] + 0.7 * X[:, 1]))
        return rfptest.feature_test(X, years.clip(max=3), 0, event=years <= 3, **SCORES).pvalue

    assert count_rejections(one, 20) >= fewest_rejections(20, 0.95)


def test_shapes_and_effects_are_those_of_the_hazard():
    X, time, event = trial(np.random.default_rng(0), lambda X: 0.5 * X[:, 2] ** 2, 1500)
    analysis = rfptest.analyze(X, time, event=event, rng=0)
    assert (analysis.significant(), analysis.shapes[1:]) == ([1, 2], ["rises", "dips"])
    total = 1 + 0.5 + np.pi**2 / 6
    assert analysis.effects == pytest.approx([0, 1 / total, 0.5 / total], abs=0.05)
    assert analysis.r_squared == pytest.approx(1.5 / total, abs=0.08)
    assert "The hazard rises with column 1" in str(analysis)


def test_a_structured_array_gives_the_same_as_event():
    X, time, event = trial(np.random.default_rng(0))
    y = np.array(list(zip(event, time, strict=True)), [("Status", bool), ("Days", float)])
    assert same_numbers(
        rfptest.importance(X, y, **SCORES), rfptest.importance(X, time, event=event * 1, **SCORES)
    )
    assert "exact" not in str(rfptest.overall_test(X, y, **SCORES))
    with pytest.raises(ValueError, match="censored times.*use method='scores'"):
        rfptest.importance(X, y)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (np.arange(200) % 2 + 1, r"holds 1, 2; say which value is the event"),
        (np.zeros(200), "too few events"),
        (["dead", "alive"] * 100, "status == 'dead'"),
    ],
)
def test_unclear_events_are_refused(event, message):
    with pytest.raises(ValueError, match=message):
        rfptest.analyze(*simple(), event=event)


def test_on_pbc_the_command_finds_bilirubin_and_age(capsys):
    words = ["analyze", str(shared_file("tables/pbc.csv")), "--target", "time", "--drop", "id"]
    assert main([*words, "--event", "status"]) == 2
    assert "--event status=VALUE" in capsys.readouterr().err
    assert main([*words, "--event", "status=2", "--seed", "0"]) == 0
    text = capsys.readouterr().out
    assert "hazard rises with bili" in text  # It may share a finding with copper, often missing.
    assert "The hazard rises with age" in text


def community(random):
    X = pd.DataFrame(random.normal(size=(200, 3)), columns=["proxy", "wet", "shade"])
    X["proxy"] += X.wet
    Y = pd.DataFrame(random.poisson(2, (200, 4)), columns=["sedge", "moss", "fern", "rare"])
    Y["sedge"] = random.poisson(np.exp(0.5 * X.wet))
    return X, Y.assign(fern=1e6 * (Y.fern - X.shade + X.wet), rare=Y.rare > 3)


def test_several_responses_have_one_test_a_feature_that_names_those_it_acts_on(tmp_path):
    X, Y = community(np.random.default_rng(0))
    for _ in range(2):
        result = rfptest.importance(X, Y, checkpoint=tmp_path / "c", **SCORES)
        assert list(map(sorted, result.acts_on)) == [[], ["fern", "sedge"], ["fern"]]
    assert result.from_json(result.to_json()).to_frame().acts_on[2] == "fern"
    assert rfptest.feature_test(X, Y.to_numpy(float), "shade", **SCORES).acts_on == [2]
    with pytest.warns(rfptest.DataWarning, match="constant responses 'none'"):
        assert "fern falls as shade rises" in str(rfptest.analyze(X, Y.assign(none=0), rng=0))
    with pytest.raises(ValueError, match="several responses.*use method='scores'"):
        rfptest.importance(X, Y, method="blocks")


def test_a_proxy_is_not_flagged_for_several_responses():
    def one(random):
        return rfptest.feature_test(*community(random), "proxy", **SCORES).pvalue

    assert count_rejections(one, 50) <= most_rejections(50)


def pair(random, kind, together=0.0):
    X = random.normal(size=(250, 3))
    X[:, 0] = 0.7 * (X[:, 0] + X[:, 1])
    mean = 2 * np.sin(1.5 * X[:, 0]) + np.abs(X[:, 1]) + together * (X[:, 0] > 0) * (X[:, 1] > 0)
    return X, {
        "numbers": mean + random.normal(size=250),
        "classes": mean + random.logistic(size=250) > 1,
        "counts": random.poisson(np.exp(mean / 2)),
    }[kind]


def test_curved_effects_that_add_up_are_no_interaction():
    def one(kind, random):
        return rfptest.interaction_test(*pair(random, kind), 0, 1, rng=0).pvalue

    kinds = ("numbers", "classes", "counts")
    counts = [count_rejections(partial(one, kind), POOLED // 3, label=kind) for kind in kinds]
    assert max(counts) <= most_rejections(POOLED // 3)
    assert sum(counts) <= most_rejections(POOLED)


def test_an_interaction_is_found():
    def one(random):
        return rfptest.interaction_test(*pair(random, "numbers", 2.5), 0, 1, rng=0).pvalue

    assert count_rejections(one, 15) >= fewest_rejections(15, 0.95)


def test_analyze_lists_the_findings_that_act_together(tmp_path, capsys):
    X, y = simple(500)
    X = pd.DataFrame(X, columns=list("abcd")).assign(d=lambda t: np.where(t.d > 0, "up", "down"))
    y = y + X.b + X.a * (X.d == "up")
    analysis = rfptest.analyze(X, y, rng=0)
    assert [one.first + one.second for one in analysis.interactions] == [["a", "d"]]
    assert analysis.n_pairs == 3
    assert "the effect of a depends on d" in str(analysis.from_json(analysis.to_json()))
    X.assign(y=y).to_csv(path := tmp_path / "t.csv", index=False)
    assert main(["interaction", "--target", "y", str(path), "--features", "a", "d"]) == 0
    assert "the effects of a and d add up" in capsys.readouterr().out
    with pytest.raises(ValueError, match="both first and second"):
        rfptest.interaction_test(X, y, "a", ["a", "b"])
    with pytest.raises(ValueError, match="use method='scores'"):
        rfptest.interaction_test(X, y, "a", "b", method="trees")


@pytest.mark.parametrize("seed", range(16))
def test_messy_tables_run_with_any_response(seed):
    X, y, weights, categorical = messy(seed)
    random, n = np.random.default_rng(seed), len(y)
    options = {"sample_weight": weights, "categorical": categorical, "rng": 0}
    if seed % 3 == 0 and n > 30:
        options["clusters"] = np.arange(n) // 3
    time = np.ceil(3 * random.exponential(size=n) / np.exp(X[:, 0]))
    for response, more in (
        (y, {}),
        (time, {"event": np.arange(n) % 3 > 0}),
        ({"first": y, "second": time}, {"time": np.arange(n)} if seed % 2 else {}),
    ):
        assert 0 < rfptest.interaction_test(X, response, 0, [1, 2], **options, **more).pvalue <= 1
        if response is not y:
            analysis = rfptest.analyze(X, response, **options, **more)
            assert ((analysis.pvalues > 0) & (analysis.pvalues <= 1)).all()
            assert (analysis.effects_low <= analysis.effects).all()
            assert (analysis.effects <= analysis.effects_high).all()
            assert str(analysis.from_json(analysis.to_json())) == str(analysis)
