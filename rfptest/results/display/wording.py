"""Puts a test's hypothesis, method and caveats into words."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from rfptest.inference.registry import method_of
from rfptest.results.dependence import Checks, notices
from rfptest.support.words import joined

# A tested column of which the others explain this share may be only their proxy.
PROXY_R_SQUARED = 0.3
OF_FITTED = (
    "The answer is about the models as they were fitted, and not about the method that made them, "
    "or about what matters in the data. It holds only for rows that no fitted model has seen."
)
_PER = {"exposure": ", as rates", "trials": ", as proportions"}


def pvalue_text(pvalue: float) -> str:
    return f"{pvalue:.4f}" if pvalue >= 0.0001 else f"{pvalue:.1e}"


def data_line(settings: Mapping[str, Any]) -> str:
    count = settings["n_columns"]
    rows = f"{settings['n_rows']:,} rows, {count:,} feature{'s' * (count != 1)}"
    if "target" in settings:
        rows = f"target {settings['target']}; {rows}"
    if settings["n_classes"]:
        rows += f", {settings['n_classes']} classes"
    if "n_responses" in settings:
        rows += f", {settings['n_responses']:,} responses"
    if "n_events" in settings:
        rows += f", {settings['n_events']:,} events"
    if "time" in settings:
        rows += ", in time"
    if "coordinates" in settings:
        rows += ", in space" if settings["coordinates"] == "plain" else ", on the globe"
    if settings["n_clusters"]:
        rows += f", {settings['n_clusters']:,} clusters"
    if "n_groupings" in settings:
        rows += f" in the coarsest of {settings['n_groupings']} groupings"
    if "n_strata" in settings:
        rows += f", {settings['n_strata']:,} strata"
    if settings["weighted"]:
        rows += ", weighted"
    rows += _PER.get(settings.get("per", ""), "") + ", with late entry" * ("entry" in settings)
    if "n_table_rows" in settings:
        rows += f", from a table of {settings['n_table_rows']:,} counts"
    if "covariates" in settings:
        rows += f"; always allowing for {joined(settings['covariates'])}"
    return rows


def facts(
    settings: Mapping[str, Any], subject: str | None, checks: Checks
) -> list[tuple[str, str]]:
    """Return the labelled lines that head a summary."""
    method = method_of(settings)
    return [
        ("Null hypothesis", method.null_hypothesis(settings, subject)),
        ("Method", method.account(settings, not (notices(checks) or settings["n_clusters"]))),
        ("Data", data_line(settings) + method.rows_account(settings)),
        ("Seed", str(settings["seed"])),
    ]


def model_facts(settings: Mapping[str, Any], null: str, min_pvalue: float) -> list[tuple[str, str]]:
    """The same for a test of fitted models."""
    clusters = f", {settings['n_clusters'] or 0:,} clusters" * bool(settings["n_clusters"])
    count = f"{settings['n_permutations']:,}; the smallest possible p-value is {min_pvalue:.2g}"
    return [
        ("Null hypothesis", null),
        ("Model", f"{settings['model']}; {settings['loss'].replace('_', ' ')}"),
        ("Data", f"{settings['n_rows']:,} rows{clusters}{', weighted' * settings['weighted']}"),
        ("Seed", str(settings["seed"])),
        ("Permutations", count),
    ]


def resolution(settings: Mapping[str, Any], min_pvalue: float) -> tuple[str, str]:
    text = method_of(settings).draws_account(settings)
    if settings.get("n_repeats", 1) > 1:
        text += f" in each of {settings['n_repeats']} repeats"
    return "Permutations", f"{text}; the smallest possible p-value is {min_pvalue:.2g}"


def acts_on_column(acts_on: Sequence[Sequence[Hashable]] | None) -> dict[str, list[Any]]:
    """Return the column of a frame that several responses add."""
    return {} if acts_on is None else {"acts_on": [joined(one, len(one)) for one in acts_on]}


def spread(pvalues: Any) -> str:
    return f"{pvalue_text(min(pvalues))} to {pvalue_text(max(pvalues))}"


def notes(
    settings: Mapping[str, Any],
    cautions: Sequence[str],
    names: Sequence[str],
    r_squared: Sequence[float | None],
    checks: Checks = None,
) -> list[str]:
    """Return the warnings that the run gave, and notes on codes and likely proxies."""
    lines = [f"Warning: {caution}." for caution in cautions]
    lines += [f'Warning: {notice}, with method="scores" or analyze.' for notice in notices(checks)]
    if made := settings.get("approximations"):
        lines.append(
            f"Note: approximations for a large table: {joined(made)}. "
            "approximate=False (--no-approximate) turns them off."
        )
    if "n_observations" in settings:
        lines.append(
            f"Note: the tests used an even sample of the {settings['n_observations']:,} "
            "observations, and any estimates used them all. approximate=False (--no-approximate) "
            "tests them all."
        )
    if "n_codes" in settings:
        lines.append(
            f"Note: the response takes only {settings['n_codes']} whole values, and was read as "
            'numbers. If they stand for classes, use task="classification" (--task classification).'
        )
    pairs = [
        (r, name) for name, r in zip(names, r_squared, strict=True) if (r or 0) >= PROXY_R_SQUARED
    ]
    if pairs:
        found = joined([f"{name} (R2 {r:.2f})" for r, name in sorted(pairs, reverse=True)], 8)
        lines.append(
            f"Note: strongly predictable from the other features: {found}. Such a feature can be "
            "significant as a mere proxy. To ask whether it adds anything, use "
            'method="scores" (--method scores), or muting="conditional" (--muting conditional).'
        )
    return lines
