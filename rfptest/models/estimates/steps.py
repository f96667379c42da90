"""From a study to its estimates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rfptest import tuning
from rfptest.data.study import Study
from rfptest.models.dependence.tiles import units_of
from rfptest.models.dependence.whitening import Whitening
from rfptest.models.estimates.choice import Chosen, frequency_of, models_of
from rfptest.models.estimates.design import Regressor, count_terms, independent, regressor_of
from rfptest.models.estimates.inference import Inference, Regression, Units
from rfptest.models.estimates.records import ALIASED, CURVED, UNBOUNDED, Estimate, RegressionFacts
from rfptest.support.arrays import Floats, Indices


@dataclass(frozen=True)
class Estimator:
    """`study` must be compact. `references` has the place of the level for some columns."""

    study: Study
    references: Mapping[int, int]
    dependence: Whitening | None = None

    def columns_for(self, leading: Sequence[int], most: int = tuning.MAX_SLOPES) -> list[int]:
        """Return all the columns or, if they are too many, as many of the `leading` as will fit."""
        table, chosen = self.study.data.table, list(models_of(self.study))
        if not chosen:
            return []
        n_outputs = max(len(one.outputs) for one in chosen)
        rows = np.median([one.n_informative for one in chosen])
        room = min(
            min(rows / tuning.ROWS_PER_SLOPE, most) / n_outputs,
            tuning.MAX_DESIGN_CELLS / table.n_rows,
        )
        every = range(table.n_columns)
        if len(every) <= room and sum(count_terms(table, column) for column in every) <= room:
            return list(every)
        kept = []
        for column in leading:
            if (count := count_terms(table, column)) <= room:
                kept.append(column)
                room -= count
        return sorted(kept)

    def facts(self, columns: Sequence[int]) -> RegressionFacts:
        table, chosen = self.study.data.table, list(models_of(self.study))
        return RegressionFacts(
            models=list(dict.fromkeys(one.model.name for one in chosen)),
            baseline=chosen[0].baseline if len(chosen) == 1 else None,
            selected=len(columns) < table.n_columns,
        )

    def regressors(self, columns: Sequence[int]) -> list[Regressor]:
        table = self.study.data.table
        counts = frequency_of(self.study)
        return [regressor_of(table, c, counts, self.references.get(c)) for c in columns]

    def within(self, rows: Indices) -> "Estimator":
        """Return the same for some of the rows. A covariance in time or space is of them all."""
        return replace(self, study=self.study.only(rows).copied(), dependence=None)

    def estimates(self, regressors: Sequence[Regressor]) -> list[list[Estimate]]:
        """Return those of each regressor that has `levels`, from one regression on them all."""
        found: list[list[Estimate]] = [[] for _ in regressors]
        if any(one.levels for one in regressors):
            for chosen in models_of(self.study):
                for place, estimate in self._of_model(chosen, regressors):
                    found[place].append(estimate)
        return found

    def _of_model(
        self, chosen: Chosen, regressors: Sequence[Regressor]
    ) -> Iterator[tuple[int, Estimate]]:
        study, model = self.study, chosen.model
        design = np.vstack([np.ones(len(model.weights)), *(one.terms for one in regressors)])
        count, units = len(design), Units(study.groupings, self.dependence, frequency_of(study))
        if study.strata is not None:
            model, design, absorbed = model.stratified(study.strata, design)
            # The rows of a small stratum are compared with each other, and so make one unit.
            sets = units_of(study)
            units = (
                units._replace(groupings=[sets])
                if sets is study.strata and sets is not None
                else units._replace(absorbed=absorbed / units.frequency)
            )
        # The strata's terms come before the features', and so are never the ones left out.
        order = np.r_[0, count : len(design), 1:count]
        kept = independent(design[order])[np.argsort(order)]
        kept[0] &= model.has_intercept
        if not kept[1:count].any():
            return
        fit = Regression(model, design[kept], units)
        starts = np.cumsum([1, *(len(one.terms) for one in regressors)])
        terms = [(i, k) for i, one in enumerate(regressors) for k in range(len(one.levels))]
        contrasts = np.zeros((len(terms), len(design)))
        for row, (i, k) in zip(contrasts, terms, strict=True):
            row[starts[i] + k] = regressors[i].per_step
        splines = [_spline(regressors[i]) for i, _ in terms]
        for output, name in enumerate(chosen.outputs):
            inference = fit.infer(contrasts[:, kept], output)
            numbers = _numbers(inference, fit.gains(output, splines), chosen)
            for (i, k), (*values, note) in zip(terms, numbers, strict=True):
                one, note = regressors[i], note if kept[starts[i] + k] else ALIASED
                estimate, low, high, pvalue = values if note in ("", CURVED) else [None] * 4
                label = study.data.table.names.labels[one.column]
                which = label, one.levels[k], one.reference, one.step, model.scale
                rest = one.counts[k], name, note, list(one.values)
                yield i, Estimate(*which, estimate, low, high, pvalue, *rest)


def _spline(regressor: Regressor) -> Floats:
    """Return what a linear spline, with knots at the quartiles, adds to a linear term."""
    line = regressor.terms[0]
    if regressor.step is None:
        return regressor.terms[:0]
    known = regressor.terms[-1] == 0 if len(regressor.terms) > 1 else np.ones(len(line), np.bool_)
    knots = np.unique(np.quantile(line[known], [0.25, 0.5, 0.75], method="lower"))
    knots = knots[(line[known].min() < knots) & (knots < line[known].max())]
    return np.abs(line - knots[:, None]) * known


def _numbers(
    inference: Inference, gains: Floats, chosen: Chosen
) -> Iterator[tuple[float, float, float, float, str]]:
    """Yield each contrast's estimate, interval, p-value and note, on the model's own scale."""
    from scipy.special import stdtr, stdtrit

    values, errors, degrees, model_errors = inference
    # Where the features fix y exactly, what is left is rounding, and no effect.
    values = np.where(np.abs(values) < tuning.MIN_STANDARD_ERROR, 0, values)
    errors = np.maximum(errors, tuning.MIN_STANDARD_ERROR)
    ratios, reach = np.abs(values) / errors, stdtrit(degrees, 0.975) * errors
    ends = np.array([values, values - reach, values + reach]) * chosen.spread
    notes = np.where(gains > tuning.CURVED_CHI_SQUARE + tuning.CURVED_SHARE * ratios**2, CURVED, "")
    if chosen.model.scale != "difference":
        widths = 2 * np.maximum(errors, model_errors)
        is_bounded = np.abs(values) < np.log(tuning.MAX_RATIO)
        is_bounded &= np.maximum(widths, reach / 2) < np.log(tuning.MAX_MARGIN)
        ends, notes = np.exp(np.where(is_bounded, ends, 0)), np.where(is_bounded, notes, UNBOUNDED)
    pvalues = 2 * stdtr(degrees, -ratios)
    yield from zip(*ends.tolist(), pvalues.tolist(), notes.tolist(), strict=True)
