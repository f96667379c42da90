"""Puts a test's hypothesis, method and caveats into words."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

# A tested column of which the others explain this share may be only their proxy.
PROXY_R_SQUARED = 0.3

_MUTINGS = {
    "permute": "shuffled",
    "permute_per_tree": "shuffled afresh for each tree",
    "drop": "dropped",
    "knockoff": "replaced by Gaussian knockoffs",
    "conditional": "shuffled given the other features",
}


def label(name: Hashable) -> str:
    return f"column {name}" if isinstance(name, int) else str(name)


def joined(names: Sequence[Hashable], most: int = 6) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(label, names[:most])) + rest


def pvalue_text(pvalue: float) -> str:
    return f"{pvalue:.4f}" if pvalue >= 0.001 else f"{pvalue:.1e}"


def null_hypothesis(settings: Mapping[str, Any], subject: str | None) -> str:
    """State the null about `subject`, or about all the features if that is None."""
    if settings["method"] == "trees":
        muted = "every feature" if subject is None else subject
        model = "ensemble" if "learner" in settings else "forest"
        return f"muting {muted} leaves the {model}'s test error unchanged"
    if subject is None:
        return "the response is independent of all the features"
    if settings["muting"] == "permute":
        return f"{subject} is independent of the response and of the other features"
    return f"{subject} is independent of the response, given the other features"


def facts(settings: Mapping[str, Any], subject: str | None) -> list[tuple[str, str]]:
    """Return the labelled lines that head a summary."""
    muting = _MUTINGS.get(settings["muting"], f"muted as supplied ({settings['muting']})")
    rows = f"{settings['n_rows']:,} rows, {settings['n_columns']:,} features"
    if "target" in settings:
        rows = f"target {settings['target']}; {rows}"
    if settings["n_classes"]:
        rows += f", {settings['n_classes']} classes"
    if settings["n_clusters"]:
        rows += f", {settings['n_clusters']:,} clusters"
    if settings["weighted"]:
        rows += ", weighted"
    members = settings.get("learner", "trees")
    if settings["method"] == "blocks":
        exact = "exact" if settings["muting"] == "permute" else "exact if the muting model is right"
        method = (
            f"blocks ({exact}); {settings['n_blocks']} blocks in {settings['n_versions']} versions"
        )
    else:
        method = f"trees (Algorithm 1); {settings['n_trees']:,} {members} "
        method += f"of {settings['subsample_size']:,} rows"
        if "n_test_given" in settings:
            rows += f"; {settings['n_test_given']:,} separate test rows"
        else:
            unit = "clusters" if settings["n_clusters"] else "rows"
            rows += f"; {settings['test_size']:,} {unit} held out"
    method += f"; features {muting}; {settings['loss'].replace('_', ' ')}"
    return [
        ("Null hypothesis", null_hypothesis(settings, subject)),
        ("Method", method),
        ("Data", rows),
        ("Seed", str(settings["seed"])),
    ]


def resolution(settings: Mapping[str, Any], min_pvalue: float) -> tuple[str, str]:
    text = f"{settings['n_permutations']:,}"
    if settings.get("n_repeats", 1) > 1:
        text += f" in each of {settings['n_repeats']} repeats"
    return "Permutations", f"{text}; the smallest possible p-value is {min_pvalue:.2g}"


def spread(pvalues: Any) -> str:
    return f"{pvalue_text(min(pvalues))} to {pvalue_text(max(pvalues))}"


def notes(
    cautions: Sequence[str], names: Sequence[str], r_squared: Sequence[float | None]
) -> list[str]:
    """Return the warnings that the run gave, and a note on any likely proxy."""
    lines = [f"Warning: {caution}." for caution in cautions]
    pairs = [
        (r, name) for name, r in zip(names, r_squared, strict=True) if (r or 0) >= PROXY_R_SQUARED
    ]
    if pairs:
        found = joined([f"{name} (R2 {r:.2f})" for r, name in sorted(pairs, reverse=True)], 8)
        lines.append(
            f"Note: strongly predictable from the other features: {found}. Such a feature can be "
            "significant as a mere proxy. To ask whether it adds anything, use "
            'muting="conditional" (--muting conditional).'
        )
    return lines
