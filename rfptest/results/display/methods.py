"""An account of an analysis for a paper's methods section."""

from typing import TYPE_CHECKING, Any

from rfptest.inference.scores.settings import dependence_axes
from rfptest.support.words import joined

if TYPE_CHECKING:
    from rfptest.results.analysis import Analysis

_APLEY = (
    "Apley, D. W. and Zhu, J. (2016). Visualizing the effects of predictor variables in black box "
    "supervised learning models. arXiv:1612.08468."
)
_BESAG = (
    "Besag, J. and Clifford, P. (1991). Sequential Monte Carlo p-values. Biometrika 78, 301-304."
)
_COLEMAN = (
    "Coleman, T., Peng, W. and Mentch, L. (2022). Scalable and efficient hypothesis testing with "
    "random forests. Journal of Machine Learning Research 23."
)
_KATSEVICH = (
    "Katsevich, E., Sabatti, C. and Bogomolov, M. (2023). Filtering the rejection set while "
    "preserving false discovery rate control. Journal of the American Statistical Association. "
    "doi:10.1080/01621459.2021.1920958."
)
_APPROXIMATIONS = {
    "neighbours": "Each feature was fitted from only the features most correlated with it.",
    "screening": "Features were first screened by a quicker test.",
    "sample": "R squared and the tests of interaction used a random sample of the rows.",
}
_DESIGNS = {
    "n_table_rows": "The rows were the observations in a table of {n_table_rows:,} counts.",
    "n_observations": "The tests used an even sample of the {n_observations:,} observations.",
    "entry": "Each row entered the risk set at its own time.",
    "n_strata": "Rows were compared only within {n_strata:,} strata.",
    "n_groupings": "Rows were clustered in {n_groupings} ways, and each score was judged by the "
    "way in which it was least significant.",
    "time_is_feature": "Time was tested as a trend, and other features within each occasion.",
}
_PER = {
    "exposure": "Counts were analysed as rates over their exposure, allowing for overdispersion.",
    "trials": "Successes were analysed as proportions of trials, allowing for overdispersion.",
}
_INDEPENDENT = "Rows were taken to be independent."


def methods_of(analysis: "Analysis") -> tuple[str, list[str]]:
    """Return the paragraph, and its references."""
    settings, version = analysis.settings, analysis.rfptest_version
    count, rate = len(analysis.features), f"{100 * settings['alpha']:g}%"
    fits = "lasso" if "approximations" in settings else "stepwise"  # as release 0.1 had them
    sentences = [
        f"We analysed {count:,} feature{'s' * (count > 1)} as predictors of {_response(settings)} "
        f"in {settings['n_rows']:,} rows with rfptest {version} "
        f"(analyze, seed {settings['seed']}).",
        "Each feature, and each cluster of correlated features, was tested given all the others "
        "with the software's own score test. That test is approximate, has not been peer reviewed, "
        "and is not the random-forest permutation test of Coleman et al. (2022) from which the "
        f"software takes its name. It removes {fits} and random-forest fits of the other features, "
        "and combines the scores of linear, curved, stepped and interacting effects; its null "
        "distribution was simulated, stopping by the rule of Besag and Clifford (1991).",
        *_transformation(analysis),
        *_design(settings),
        _missing(analysis),
        "We report the smallest significant sets of features, with p-values adjusted for a false "
        f"discovery rate of {rate} (Focused BH; Katsevich et al., 2023).",
        *_regression(analysis),
        f"An effect is the share of {_variation(settings)} that is lost without the feature, the "
        "others being known; its 95% interval is not adjusted for multiplicity.",
    ]
    if analysis.curves:
        sentences.append(
            "Curves are accumulated local effects (Apley and Zhu, 2016) of a spline fit, with "
            "pointwise 95% bands."
        )
    if pairs := settings["n_pairs"]:
        sentences.append(
            f"We tested {pairs} pair{'s' * (pairs > 1)} of findings for interaction, with the "
            f"Benjamini-Hochberg adjustment at {rate}."
        )
    sentences.append("R squared is from cross-validation.")
    own = (
        f"The rfptest developers. rfptest: fast permutation tests of feature significance for "
        f"random forests. Version {version}."
    )
    references = [*[_APLEY] * bool(analysis.curves), _BESAG, _COLEMAN, _KATSEVICH, own]
    return " ".join(sentences), references


def _response(settings: dict[str, Any]) -> str:
    name = settings.get("target")
    if "n_events" in settings:
        return f"the time to the event ({settings['n_events']:,} events)"
    if "n_responses" in settings:
        return f"{settings['n_responses']:,} responses jointly"
    return (name or "the response") + f" ({settings['n_classes']} classes)" * bool(
        settings["n_classes"]
    )


def _transformation(analysis: "Analysis") -> list[str]:
    facts = analysis.regression
    if facts is None or "linear" not in facts.models:
        return []
    return [
        "The test used both the response as given and the normal scores of its ranks; estimates, "
        "effects and curves are on the scale given."
    ]


def _missing(analysis: "Analysis") -> str:
    count, dropped = sum(map(bool, analysis.n_missing)), analysis.settings.get("n_left_out")
    left_out = (
        f"We left out {dropped:,} row{'s' * (dropped > 1)} with no response. " if dropped else ""
    )
    if not count:
        return f"{left_out}No feature had missing values."
    how = (
        "by the missing-indicator method, so adjustment for such a feature is incomplete in those "
        "rows"
    )
    if analysis.n_imputations:
        how = (
            f"and, for the estimates, imputed {analysis.n_imputations} times from a multivariate "
            "normal model with the response, and pooled by Rubin's rules"
        )
    return (
        f"{left_out}Rows with missing features ({sum(analysis.n_missing):,} values in {count:,} "
        f"feature{'s' * (count > 1)}) were kept {how}."
    )


def _regression(analysis: "Analysis") -> list[str]:
    facts, settings = analysis.regression, analysis.settings
    if facts is None or not analysis.estimates:
        return []
    scales = dict.fromkeys(
        f"{one.scale}s".replace("ences", "ences in the mean") for one in analysis.estimates
    )
    ties = " (Efron's method for ties)" * ("Cox" in facts.models)
    on = "all the features"
    if facts.selected:
        on = "the features that the test selected, which can overstate them"
    errors = "clustered sandwich" if settings["n_clusters"] else "sandwich"
    is_older = analysis.means is None  # It was saved by release 0.2.
    correction = f"with a correction for leverage ({'HC3' if is_older else 'HC2'})"
    quantiles = "Student's t with Satterthwaite's degrees of freedom"
    has_noise = "per" in settings or {"linear", "conditional proportional-odds"} & {*facts.models}
    if not (is_older or settings["n_clusters"] or has_noise):
        correction, quantiles = "or the model's where larger", "the normal distribution"
    fitted = ", or those of the fitted covariance where larger"
    pairs = "Pairs of a factor's levels were compared by Tukey's method."
    means = "Adjusted means are fitted values averaged over the sample."
    return [
        f"{' and '.join(scales).capitalize()} are from {' or '.join(facts.models)} regression"
        f"{ties} on {on}, with a linear term for each number. Their 95% confidence intervals use "
        f"{errors} standard errors {correction}"
        f"{fitted * bool(dependence_axes(settings))}, and {quantiles}.",
        *[pairs] * bool(analysis.contrasts),
        *[means] * bool(analysis.means),
    ]


def _variation(settings: dict[str, Any]) -> str:
    if "n_events" in settings:
        return "the variance in the log cumulative hazard"
    return "the base rates' Brier score" if settings["n_classes"] else "the variance"


def _design(settings: dict[str, Any]) -> list[str]:
    axes = dependence_axes(settings)
    sentences = [text.format(**settings) for key, text in _DESIGNS.items() if key in settings]
    sentences += [_PER[settings["per"]]] if "per" in settings else []
    if "covariates" in settings:
        sentences.append(f"Every test allowed for {joined(settings['covariates'], 30)}.")
    if "n_events" in settings:
        sentences.append("Censored times were tested by the martingale residuals of a Cox model.")
    if axes:
        sentences.append(
            f"Rows were whitened by an error covariance in {' and '.join(axes)}, fitted by "
            "restricted likelihood."
        )
    if settings["n_clusters"]:
        sentences.append(f"Scores were summed by cluster ({settings['n_clusters']:,} clusters).")
    sentences = (
        sentences
        if axes or settings["n_clusters"] or "n_strata" in settings
        else [*sentences, _INDEPENDENT]
    )
    made = settings.get("approximations", ["screening"] * ("screened" in settings))
    sentences += [_APPROXIMATIONS[name] for name in made]
    if settings["weighted"]:
        two = ", though not in the tests if there was just one weight for each class"
        sentences.append(f"Rows were weighted{two * (settings['n_classes'] == 2)}.")
    if settings["n_repeats"] > 1:
        sentences.append(f"The p-values of {settings['n_repeats']} repeats were merged.")
    return sentences
