"""The scores method's options, checked and described."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from rfptest import tuning
from rfptest.data.study import Group, Study
from rfptest.inference.base import (
    Call,
    Common,
    Described,
    Method,
    Test,
    check_permutations,
    check_permutations_fit,
)
from rfptest.inference.outcome import penalty
from rfptest.inference.scores.interaction import InteractionTest
from rfptest.inference.scores.memory import check_scores_fit
from rfptest.inference.scores.null import SMALLEST, Sampling, count_permutations
from rfptest.inference.scores.separate import SeparateTests
from rfptest.inference.scores.steps import ScoreTest
from rfptest.models.additive.approximations import Approximations
from rfptest.models.additive.predictors import Variables
from rfptest.models.additive.response import ResponseFit, weighted_predictors
from rfptest.models.families.choice import family_of
from rfptest.support.blas import one_blas_thread
from rfptest.support.words import joined

# On a shorter table, threads would only wait for each other.
_THREADS_FROM_ROWS = 3000
_SCREENED_TOGETHER = 512  # groups


@dataclass(frozen=True)
class Scores(Method):
    name = "scores"
    purpose = "whether a feature adds anything to the others"
    options = frozenset(
        {"given", "time", "coordinates", "event", "approximate", "reference", "covariates"}
        | {"exposure", "trials", "frequency", "entry", "strata"}
    )
    revision = 3
    takes_any_response = takes_overlaps = True
    refusals: ClassVar[Mapping[str, str]] = {
        "muting": "it mutes nothing; say what to allow for with given=",
        "X_test": "it uses every row; add the test rows to X",
        "test_size": "it uses every row; leave test_size out",
    }

    given: Sequence[int]
    """The columns to allow for, wherever they are not the ones tested."""
    named: list[Any] | None
    """Their names, if the user chose them."""
    exact: bool
    sampling: Sampling
    approximations: Approximations

    @classmethod
    def from_call(cls, call: Call, common: Common) -> Self:
        study, options = call.study, call.options
        n_rows, given = len(study.data.rows), cls._given(options, study)
        if both := [c for group in call.groups for c in group if c in study.covariates]:
            name = study.data.table.names.labels[both[0]]
            raise ValueError(
                f"{name!r} is among the covariates, which are never tested; leave it out of one"
            )
        outside = set(given).difference(call.groups[0] if len(call.groups) == 1 else ())
        labels = study.data.table.names.labels
        named = [_plain(labels[c]) for c in sorted(outside)] if "given" in options else None
        given = given if outside else []
        is_plain = study.is_independent and study.repeats is None
        exact = not given and is_plain and family_of(study.compact()).is_exchangeable
        requested, enough = (
            options.get("n_permutations"),
            common.enough_permutations(len(call.groups)),
        )
        exact_draws = exact and enough <= tuning.MOST_EXACT_DRAWS
        most = check_permutations(
            requested, max(enough, tuning.USUAL_DRAWS) if exact_draws else tuning.USUAL_DRAWS
        )
        most = int(min(most, count_permutations(n_rows))) if exact else most
        check_permutations_fit(most, 0)
        if (approximate := options.get("approximate", True)) not in (True, False):
            raise TypeError(f"approximate must be True or False, not {approximate!r}")
        approximations = Approximations.of(n_rows, study.data.table.n_columns, approximate)
        if n_rows < _THREADS_FROM_ROWS:
            common = replace(common, n_jobs=1)
        read = {*given, *(column for group in call.groups for column in group)}
        check_scores_fit(study, read, approximations, min(common.n_jobs, len(call.groups)))
        sampling = Sampling(most, requested is None, requested is None and not exact_draws)
        return cls(common, most, given, named, exact, sampling, approximations)

    @property
    def screens(self) -> bool:
        """A count of permutations that the user sets is drawn for every feature."""
        return self.approximations.passing is not None and self.sampling.stops_early

    @staticmethod
    def _given(options: Mapping[str, Any], study: Study) -> list[int]:
        table = study.data.table
        if "given" not in options:
            return list(range(table.n_columns))
        return sorted({*table.names.find_all(options["given"], "given"), *study.covariates})

    @classmethod
    def overall_group(cls, options: Mapping[str, Any], study: Study) -> Group:
        given = cls._given(options, study) if "given" in options else study.covariates
        if not (group := study.data.table.others(given)):
            raise ValueError("given names every column, so none is left to test; name fewer")
        return tuple(group)

    @classmethod
    def widened(cls, options: dict[str, Any], study: Study, mediator: Group) -> dict[str, Any]:
        if "given" not in options:
            return options
        columns = sorted({*cls._given(options, study), *mediator})
        return {**options, "given": [study.data.table.names.labels[column] for column in columns]}

    def narrowed(self, options: dict[str, Any], study: Study, kept: list[int]) -> dict[str, Any]:
        if self.named is None:
            return options
        labels = study.data.table.names.labels
        return {**options, "given": [labels[column] for column in self.given if column in kept]}

    def alone(self, study: Study) -> "Scores":
        """Return the same test with nothing given but the covariates."""
        return replace(self, given=study.covariates, named=[], exact=False)

    def closely(self, pvalue: float) -> Self | None:
        """Return the same test with enough draws for a close call at about this p-value.

        They are the same whatever the seed, so that a verdict does not turn on it. There is no such
        test if the user set the draws, or if each is a permutation of a long table.
        """
        sampling = self.sampling
        is_fixed = not sampling.stops_early or sampling.most < tuning.USUAL_DRAWS
        if is_fixed or (self.exact and self.approximations.sample):
            return None
        most = max(int(min(tuning.CLOSE_REACHING / pvalue, tuning.CLOSE_DRAWS)), sampling.most)
        return replace(self, sampling=replace(sampling, most=most, stops_early=False, seed=0))

    def groups_per_task(self, study: Study, groups: Sequence[Group]) -> int:
        return _SCREENED_TOGETHER if self.screens else 1

    def running(self) -> AbstractContextManager[None]:
        return one_blas_thread()

    def prepare(self, study: Study, seed: int, n_groups: int) -> Test:
        with one_blas_thread():
            return self.test_of(self.fit(study.compact()), seed)

    def fit(self, study: Study, variables: Variables | None = None) -> ResponseFit:
        """Fit a compact study's response from the given columns."""
        return ResponseFit(
            study, weighted_predictors(study, self.approximations, self.given, variables)
        )

    def test_of(self, response: ResponseFit, seed: int) -> Test:
        study, variables = response.study, response.predictors.variables
        if study.data.is_weighted_by_class and study.repeats is None:
            # Sampling by the outcome leaves the null as it is, so its weights would only add noise.
            study = replace(study, data=replace(study.data, weights=None))
            response = self.fit(study, variables)
        if study.places.axes and study.data.response.values.shape[1] > 1:
            return SeparateTests(study, lambda one: self._test(self.fit(one, variables), seed))
        return self._test(response, seed)

    def _test(self, response: ResponseFit, seed: int) -> Test:
        return ScoreTest(response, self, seed)

    @property
    def min_pvalue(self) -> float:
        if self.sampling.extends_tail:
            return SMALLEST * penalty(1, "none", self.common.n_repeats)
        return super().min_pvalue

    def own_settings(self, study: Study) -> dict[str, Any]:
        return {
            **study.described(),
            **study.places.described(),
            **study.compact().data.response.described(),
            "given": self.named,
            "exact": self.exact,
            "stops_early": self.sampling.stops_early,
            "extends_tail": self.sampling.extends_tail,
            **({"screened": True} if self.screens else {}),
            "approximations": self.approximations.names(),
        }

    def describe_as(self, study: Study, revision: int) -> dict[str, Any]:
        described = self.describe(study)
        newer = ("approximations", "time_is_feature") if revision == 1 else ()
        if revision == 1 and not self.approximations.candidates:
            described.pop("screened", None)
        return {name: value for name, value in described.items() if name not in newer}

    @staticmethod
    def null_hypothesis(settings: Described, subject: str | None) -> str:
        given = settings["given"]
        if "sides" in settings:
            return f"the effects of {subject} add up, on {settings['scale']}"
        condition = f", given {joined(given)}" if given else ""
        response = "the responses" if "n_responses" in settings else "the response"
        response = "the time to the event" if "n_events" in settings else response
        within = ", within strata" * ("n_strata" in settings)
        response = {"exposure": "the rate", "trials": "the proportion"}.get(
            settings.get("per", ""), response
        ) + within
        if subject is None:
            features = "the other features" if given else "the features"
            return f"all {features} are independent of {response}{condition}"
        if given is None and settings["n_columns"] > 1:
            condition = ", given the other features"
        return f"{subject} is independent of {response}{condition}"

    @staticmethod
    def account(settings: Described, independent: bool) -> str:
        if settings["exact"]:
            return f"scores{' (exact for independent rows)' * independent}; the response permuted"
        unit = "cluster" if settings["n_clusters"] else "row"
        residuals = "martingale residuals" if "n_events" in settings else "residuals"
        if axes := dependence_axes(settings):
            residuals += f" whitened by a covariance fitted in {' and '.join(axes)}, then"
        return f"scores (approximate); {residuals} scored by {unit}"

    @staticmethod
    def draws_account(settings: Described) -> str:
        count = f"{'up to ' * settings['stops_early']}{settings['n_permutations']:,}"
        count += " if a quick test is promising" * ("screened" in settings)
        return count + ", with the tail extended past them" * settings["extends_tail"]


@dataclass(frozen=True)
class Interactions(Scores):
    """The same settings, for tests of pairs."""

    sides: Mapping[Group, tuple[Group, Group]]
    """The two sides of each tested group."""

    @classmethod
    def of(cls, call: Call, common: Common, pairs: Sequence[tuple[Group, Group]]) -> Self:
        """`call.groups` has each pair's columns together."""
        plain = Scores.from_call(call, common)
        given = sorted({*plain.given, *(column for group in call.groups for column in group)})
        requested = call.options.get("n_permutations")
        most = check_permutations(requested, tuning.USUAL_DRAWS)
        sampling = Sampling(most, requested is None, requested is None)
        sides = dict(zip(call.groups, pairs, strict=True))
        return cls(
            plain.common, most, given, plain.named, False, sampling, plain.approximations, sides
        )

    @property
    def screens(self) -> bool:
        return False

    def _test(self, response: ResponseFit, seed: int) -> Test:
        return InteractionTest(response, self, seed)

    def own_settings(self, study: Study) -> dict[str, Any]:
        labels = study.data.table.names.labels
        sides = [[_plain(labels[c]) for c in side] for pair in self.sides.values() for side in pair]
        return {
            **super().own_settings(study),
            "sides": sides,
            "scale": family_of(study.compact()).scale,
        }


def dependence_axes(settings: Described) -> list[str]:
    """Name those in which a covariance was fitted."""
    in_time = "time" in settings and "time_is_feature" not in settings
    return ["time"] * in_time + ["space"] * ("coordinates" in settings)


def _plain(label: Any) -> Any:
    return label if isinstance(label, str | int) else str(label)
