"""The scores method as docs/methods.md gives it, in dense matrices and double precision.

It takes one tested column, numbers and factors with missing values, a response of numbers or of
two classes, and independent rows or clusters. The forests are the package's, which have their own
oracle.
"""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

import rfptest
from rfptest import tuning as T
from rfptest.models.additive.forests import Bags, Forest
from rfptest.support._random import derive, permutation

DRAWS = 10_000


def standard(rows):
    """Centre each row, and give it a variance of 1."""
    return unit(rows - np.mean(rows, axis=-1, keepdims=True)) * np.shape(rows)[-1] ** 0.5


def unit(rows):
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-300)


def rounded(fitted):
    return np.rint(fitted * T.GRID) / T.GRID


class Column:
    """A column's terms, each a list of vectors. A factor's values number its `n_levels`."""

    def __init__(self, x, n_levels=0):
        self.values, self.n_levels, known = x, n_levels, ~np.isnan(x)
        self.n_distinct = 0 if n_levels else len(np.unique(x[known]))
        self.smooth, self.steps, self.waves, self.line, self.known = [], [], [], [], known
        if n_levels:  # Missing is a level. Two levels need one term.
            codes = np.nan_to_num(x, nan=-1)
            levels = sorted(np.unique(codes), key=lambda level: -np.sum(codes == level))
            self.linear = [1.0 * (codes == level) for level in levels[len(levels) <= 2 :]]
            self.trends = self.tested = self.plain = self.linear
            self.paired = self.linear[: T.PAIRED_LEVELS]
            return

        def filled(*terms):  # Where the number is missing, its terms are 0.
            return [np.where(known, term[known.cumsum() - 1], 0) for term in terms]

        x, missing = x[known], [] if known.all() else [1.0 - known]
        line, rank = standard(x), standard(stats.rankdata(x))
        self.line = filled(line)
        if self.n_distinct <= 2:
            self.paired = self.line
            self.linear = self.trends = self.tested = self.plain = self.paired + missing
            return
        clipped = line.clip(-T.CLIP, T.CLIP)
        below, upto = (stats.rankdata(x, "min") - 1) / len(x), stats.rankdata(x, "max") / len(x)

        def step(cut):
            return ((upto - cut) / (upto - below)).clip(0, 1) - (1 - cut)

        self.trends, self.tested = filled(clipped) + missing, filled(clipped, rank) + missing
        self.linear = self.tested + (self.line if np.abs(line).max() > T.CLIP else [])
        self.paired, self.plain = filled(clipped, step(0.5)), filled(rank, rank**2) + missing
        self.smooth = filled(rank**2)
        if self.n_distinct > T.QUADRATIC_VALUES:
            hinges = np.abs(clipped - np.quantile(clipped, T.HINGES)[:, None])
            self.smooth += filled(np.exp(-(rank**2)), *hinges)
            self.steps = filled(*map(step, T.CUTS))
            self.waves = filled(*(np.cos(np.pi * k * (below + upto) / 2) for k in T.HALF_PERIODS))

    @property
    def curves(self):
        return self.smooth + self.steps + self.waves


class Rows:
    """Whitens rows whose errors have one correlation within each cluster."""

    def __init__(self, clusters, correlation=0.0):
        together = clusters == clusters[:, None]
        sizes = together.sum(axis=1)
        kept = (1 + sizes * correlation / (1 - correlation)) ** -0.5
        self.root = np.eye(len(clusters)) - together * (1 - kept) / sizes
        self.ones = self.root.sum(axis=0)

    def centred(self, vectors):
        """Subtract the means that generalized least squares gives."""
        shares = self.root @ self.ones / (self.ones @ self.ones)
        return vectors - (vectors @ shares)[..., None]

    def whitened(self, vectors):
        return self.centred(np.asarray(vectors)) @ self.root

    def scaled(self, vectors):
        """Centre vectors, and give each a mean square of 1 once it is whitened."""
        sizes = self.whitened(vectors).std(axis=-1, mean=0, keepdims=True)
        return self.centred(np.asarray(vectors)) / np.where(sizes > 1e-9, sizes, np.inf)


class Fit(NamedTuple):
    slopes: np.ndarray  # outputs by terms, in units of the whitened target's spread
    noise: float
    fitted: np.ndarray  # outputs by rows, in the target's own units

    @property
    def sizes(self):
        return np.linalg.norm(self.slopes, axis=0)

    @property
    def strengths(self):
        return (self.sizes / self.noise) ** 2


class Dictionary:
    """Every term, with its penalty and the columns that it reads."""

    def __init__(self, columns, rows):
        each, log_p, self.rows = [], np.log(len(columns)), rows
        for j, column in enumerate(columns):
            each += [(term, 0, {j}) for term in column.linear]
            each += [(term, T.CURVE_PENALTY, {j}) for term in column.curves]
        extra = T.PRODUCT_PENALTY + T.PRODUCT_GROWTH * log_p
        for j, k in combinations(range(len(columns)), 2):
            pairs = product(rows.scaled(columns[j].paired), rows.scaled(columns[k].paired))
            each += [(a * b, extra, {j, k}) for a, b in pairs]
        terms, extras, read = zip(*each, strict=True)
        self.terms, self.is_linear = rows.scaled(terms), np.array(extras) == 0
        self.whitened = self.terms @ rows.root
        self.penalties = np.sqrt(T.PENALTY * (1 + log_p + np.array(extras)))
        self.reads = np.array([[j in own for j in range(len(columns))] for own in read])
        lines = [rows.scaled(one.line[0]) for one in columns if one.line]
        lines = np.array([np.abs(self.terms - line).max(axis=1).argmin() for line in lines])
        self.collinear = lines[self.precision(lines).diagonal() >= T.COLLINEAR]
        self.product_penalty = np.sqrt(T.PENALTY * (1 + log_p + extra))

    def precision(self, places):
        return np.linalg.inv(self.whitened[places] @ self.whitened[places].T / len(self.rows.ones))

    def contrasts(self, allowed):
        """Return each collinear line's standardized residual on the rest, as slopes of terms."""
        lines = self.collinear[np.broadcast_to(allowed, len(self.terms))[self.collinear]]
        precision, slopes = self.precision(lines), np.zeros((len(lines), len(self.terms)))
        slopes[:, lines] = precision / np.sqrt(precision.diagonal())[:, None]
        return slopes[precision.diagonal() >= T.COLLINEAR]

    def lasso(self, target, allowed=True, is_response=True):
        """Fit the scaled lasso by coordinate descent. `target` is outputs by rows."""
        n, residuals, contrasts = (
            target.shape[1],
            self.rows.whitened(target),
            self.contrasts(allowed & is_response),
        )
        terms = np.vstack([self.whitened, contrasts @ self.whitened])
        allowed = np.r_[np.broadcast_to(allowed, len(self.terms)), np.ones(len(contrasts), bool)]
        penalties = np.r_[self.penalties, np.full(len(contrasts), self.product_penalty)]
        scale = np.linalg.norm(residuals) / n**0.5
        residuals, slopes, noise = residuals / scale, np.zeros((len(target), len(terms))), 1.0
        penalties = 1 + (penalties - 1) * np.linalg.norm(residuals, 2) / n**0.5
        for _ in range(20_000):
            before, limits = slopes.copy(), penalties * noise / n**0.5
            is_called = np.linalg.norm(residuals @ terms.T / n, axis=0) > limits
            for k in np.flatnonzero(allowed & (is_called | slopes.any(axis=0))):
                pull = slopes[:, k] + residuals @ terms[k] / n
                slopes[:, k] = pull * max(1 - limits[k] / (pull @ pull) ** 0.5, 0)
                residuals -= (slopes[:, [k]] - before[:, [k]]) * terms[k]
            z_scores = np.linalg.norm(slopes, axis=0) * n**0.5 / noise
            n_free = max(n - 1 - np.minimum(z_scores / T.WHOLE_TERM, 1).sum(), n / T.ROWS_A_FREE)
            change = max(np.linalg.norm(residuals) / n_free**0.5, T.LEAST_NOISE) - noise
            noise += change / 4  # Whole steps can overshoot for ever.
            if max(np.abs((slopes - before) @ terms).max(), abs(change)) < 1e-7:
                break
        slopes = slopes[:, : len(self.terms)] + slopes[:, len(self.terms) :] @ contrasts
        return Fit(slopes, noise, scale * slopes @ self.terms)


def correlation_within(clusters, columns, y):
    """Return that of the residuals of a first fit, whose terms are refitted as random effects."""
    terms = Dictionary(columns, Rows(clusters))
    strengths = terms.lasso(y[None]).strengths
    used, variances = terms.terms[strengths > 0], T.UNDERSMOOTHING * strengths[strengths > 0]
    e = y - np.linalg.solve(used @ used.T + np.diag(1 / variances), used @ y) @ used
    pairs = (clusters == clusters[:, None]) & ~np.eye(len(y), dtype=bool)
    return np.clip(np.outer(e, e)[pairs].mean() / np.mean(e**2), 0, T.MOST_CORRELATION)


def targets_of(columns, j, rows):
    """Return column j's trends or, if they are many, the sums that the others predict best."""
    trends = unit(rows.centred(np.array(columns[j].trends)))
    if len(trends) > T.MOST_TARGETS:
        plain = [term for k, column in enumerate(columns) if k != j for term in column.plain]
        overlaps = unit(rows.whitened(plain)) @ rows.whitened(trends).T
        trends = np.linalg.eigh(overlaps.T @ overlaps)[1][:, -T.MOST_TARGETS :].T @ trends
    return trends * trends.shape[1] ** 0.5 / np.linalg.norm(rows.whitened(trends))


def leading_axis(fitted):
    """Return the combination of some outputs that varies most. Its largest weight is positive."""
    axis = np.linalg.eigh(fitted @ fitted.T)[1][:, -1]
    return axis * np.sign(axis[np.abs(axis).argmax()])


def residuals_of(y, targets, fits, rows):
    """Return the residuals on each scale, and the rows' variances if the response is a class."""
    residuals = rows.centred(targets - np.vstack([fit.fitted for fit in fits]))
    if y.dtype != bool:
        return residuals, None
    design = np.array([np.ones(len(y)), T.LINK_PRIOR * (targets - residuals)[0]])

    def gradient(slopes):
        return design @ (special.expit(slopes @ design) - y) + [0, slopes[1]]

    chances = special.expit(optimize.root(gradient, np.zeros(2)).x @ design)
    return (y - chances)[None], chances * (1 - chances)


def linear_tree(design, x):
    """Yield the gain and the smaller side of each split. x is in units of its noise."""

    def errors(rows):
        own = design[:, rows]
        slopes = np.linalg.solve(own @ own.T + T.LEAF_RIDGE * np.eye(len(own)), own @ x[rows])
        return (x - slopes @ design) ** 2

    def best_split(rows):
        tried, least = [], T.LEAF_ROWS * (len(design) + 1)
        for values, ninth in product(design[1:, rows], range(1, 9)):
            cut = np.sort(values)[int(ninth / 9 * len(rows))]
            is_low = values <= cut if ninth < 5 else values < cut
            if min(is_low.sum(), (~is_low).sum()) >= least:
                low, high = errors(rows[is_low]), errors(rows[~is_low])
                tried.append(
                    (low[rows[is_low]].sum() + high[rows[~is_low]].sum(), values, low, high)
                )
        if not tried:
            return 0, rows, rows
        _, values, low, high = min(tried, key=lambda one: one[0])
        cuts = np.unique(values)[:-1]
        losses = np.where(values <= cuts[:, None], low[rows], high[rows]).sum(axis=1)
        is_low = values <= cuts[losses.argmin()]
        return errors(rows)[rows].sum() - losses.min(), rows[is_low], rows[~is_low]

    leaves = [best_split(np.arange(len(x)))]
    for _ in range(T.SPLITS):
        leaves.sort(key=lambda leaf: leaf[0])
        gain, *sides = leaves.pop()
        if gain <= T.SPLIT_PENALTY:
            return
        yield gain, np.isin(range(len(x)), min(sides, key=len))
        leaves += map(best_split, sides)


def step_tree(inputs, x):
    """Yield the two sides of each split of a regression tree, the best first."""

    def best_split(leaf):
        lows = np.vstack([leaf & (one <= np.unique(one[leaf])[:, None]) for one in inputs])
        sizes, count = lows.sum(axis=1), leaf.sum()
        gains = (lows @ (x - x[leaf].mean())) ** 2 * count / np.maximum(sizes * (count - sizes), 1)
        return gains.max(), lows[gains.argmax()], leaf & ~lows[gains.argmax()]

    leaves = [best_split(np.ones(len(x), bool))]
    for _ in range(T.STEP_SPLITS):
        leaves.sort(key=lambda leaf: leaf[0])
        gain, *sides = leaves.pop()
        if gain < 1e-9:
            return
        yield sides
        leaves += map(best_split, sides)


def confounding_terms(columns, terms, x, own, chi_squares, residuals, clusters, seed):
    """Return more terms, each with its prior variance, and the rows' weights."""
    n, rows, sizes = x.shape[1], terms.rows, own.sizes @ terms.reads
    if not sizes.any():
        return [], np.ones(n)
    axis = leading_axis(own.fitted)
    x, fitted = axis @ x, rounded(axis @ own.fitted)
    curves = Column(fitted).linear + Column(fitted).curves
    common = chi_squares @ np.minimum(T.FOLLOWED * sizes, 1)
    common += n * np.max((unit(rows.whitened(curves)) @ unit(rows.whitened(residuals))) ** 2)
    strong = T.STRONG * n / (n + T.SHORT)
    share = min(fitted.var() / x.var(), 1) * common**2 / (common**2 + strong**2) - T.LEAST_SHARED
    share, noise, effects = max(share, 0), max(np.std(x - fitted), T.LEAST_NOISE), []
    order = np.argsort(-sizes * (T.IRRELEVANT + chi_squares / (chi_squares + T.RELEVANT)))
    leading = [columns[k] for k in order[: np.count_nonzero(sizes)]]
    fits = [fitted, rounded(axis @ (own.slopes * terms.is_linear) @ terms.terms)]
    trends = [column.trends[0] for column in leading[: T.TREE_COLUMNS]]
    least = max(T.STEP_LEAF * (2 * sizes.max() / sizes.sum() - 1), 1)
    for low, high in step_tree([*trends, *fits], x):
        few, leaf = min(low.sum(), high.sum()), low | high
        line = np.array([leaf, leaf * fitted]).T
        step = low - line @ np.linalg.lstsq(line, 1.0 * low)[0]
        gain = (step @ (x - fitted) / noise) ** 2 / (step @ step + 1e-6)
        excess = min(gain, 2 * few * np.log1p(leaf.sum() / few)) - T.SPLIT_PENALTY
        variance = T.STEP_VARIANCE * share**T.SHARE_POWER * min(few / least, 1) ** T.LEAF_POWER
        effects.append((1.0 * low - high, variance + T.SPLIT_VARIANCE * max(excess, 0) ** 2 / n))
    if not share:
        return effects, np.ones(n)
    n_trees = np.clip(T.FEATURE_TREES * T.SUBSAMPLE // n, T.FEATURE_TREES, T.MOST_TREES)
    bags = Bags(n, clusters, n_trees, T.FEATURE_PARTS, derive(seed, 0))
    used = [(one.values, one.n_levels) for one in leading[: T.FOREST_COLUMNS]]
    inputs, n_levels = zip(*[(one, 0) for one in fits], *used, strict=True)
    guess, disagreement = Forest(bags, inputs, n_levels, rounded(x)[None], 1).moments()
    effects += [(term, share**2) for term in curves + Column(guess).linear + Column(guess).smooth]
    trends = standard(np.array([*trends, fitted, *(trends[0] * one for one in trends[1:2])]))
    design = np.vstack([np.ones(n), trends])
    for number, (gain, side) in enumerate(linear_tree(design, x / noise)):
        variance = T.SPLIT_VARIANCE * share * (gain - T.SPLIT_PENALTY) ** 2 / n
        effects += [(term, variance) for term in (*design * side, *(() if number else trends))]
    weights = np.minimum(T.TOLERATED * (np.median(disagreement) + 1e-9) / (disagreement + 1e-9), 1)
    return effects, weights ** (T.STEEPNESS * min(share / T.FULL_SHARE, 1))


def incomplete_columns(columns, j, terms, x, fits, residuals, clusters):
    """Return random effects, and the rows' weights. `fits` are those of x and y."""
    axis, rows, effects, b = leading_axis(fits[0].fitted), terms.rows, [], np.zeros(x.shape[1])
    fitted = axis @ fits[0].fitted
    left = unit(rows.whitened([axis @ x - fitted, residuals]))
    for k, column in enumerate(columns):
        if k == j or (known := column.known).all():
            continue
        parts = [(fit.slopes * terms.reads[:, k]) @ terms.terms for fit in fits]
        variances = np.array([part[:, known].var(axis=1).sum() for part in parts])
        shares = variances / (variances + [fit.noise**2 for fit in fits])
        if column.n_distinct:
            design, line = np.array([known, known * fitted]).T, column.trends[0]
            own = line - design @ np.linalg.lstsq(design, line)[0]
            squares = (left @ rows.whitened(rows.scaled(own))) ** 2
            more = np.maximum(squares - [T.RELEVANT, 1], 0) / known.sum()
            effects.append((own, T.UNDERSMOOTHING * more[0] * (more[1] + T.IRRELEVANT)))
            shares = np.maximum(shares, more * (more[0] > 0))
        b += ~known * shares.prod() ** 0.5
    if clusters is not None:
        together = clusters == clusters[:, None]
        b = b + together @ b / together.sum(axis=1) ** 2
    excess, squares = T.MISSING_BIAS * b * b.sum(), ((x - fits[0].fitted) ** 2).sum(axis=0)
    means = [np.average(squares + T.LEAST_NOISE**2, weights=w) for w in (None, 1 / (1 + excess))]
    return effects, 1 / (1 + excess * max(means[0] / means[1], 1))


def within(vectors, clusters):
    together = clusters == clusters[:, None]
    return vectors - (1 - T.KEPT_MEAN) * vectors @ together / together.sum(axis=1)


def learned_direction(columns, j, residuals, fitted, clusters, seed):
    """Return a forest's out-of-bag predictions, less those with column j muted."""
    n, seed = len(residuals), derive(seed, 1)
    rows, direction = permutation(seed, n), np.zeros(n)
    units = None if clusters is None else clusters[rows]
    bags = Bags(n, units, T.RESIDUAL_TREES, T.RESIDUAL_PARTS, seed)
    inputs, n_levels = [one.values[rows] for one in columns], [one.n_levels for one in columns]
    forest = Forest(bags, inputs, n_levels, residuals[None, rows], T.RESIDUAL_LEAF)
    order, direction[rows] = np.argsort(fitted[rows], kind="stable"), forest.predictions()[0]
    for half, step in enumerate((1, -1)):
        muted = np.array(inputs)
        muted[j, order] = inputs[j][order[np.clip(np.arange(n) + step, 0, n - 1)]]
        direction[rows] -= forest.predictions(list(muted), slice(half, None, 2))[0] / 2
    return direction


def directions(columns, j, left, relevance, rows):
    """Return sets of directions, each to be scored jointly, with their prior weights."""

    def singly(vectors, weight):
        return [([one], weight / len(vectors)) for one in vectors]

    own, whole = columns[j], T.LINES + T.CURVES + T.STEPS + T.WAVES
    if own.n_distinct <= 2:
        listed = [*singly(own.tested, whole / T.SINGLY), (own.tested, whole - whole / T.SINGLY)]
    else:
        listed = singly(own.tested, T.LINES) + singly(own.smooth, T.CURVES)
        listed += [*singly(own.steps, T.STEPS), (own.waves, T.WAVES)]
    for k in set(range(len(columns))) - {j}:
        weight = (1 - T.PARTNER) / (len(columns) - 1)
        weight = T.PRODUCTS * (weight + T.PARTNER * relevance[k] / max(relevance.sum(), 1))
        paired, is_number = rows.scaled(columns[k].paired), columns[k].n_distinct > 2
        lines, step = (paired[:1], paired[1]) if is_number else (paired, paired[0])
        sides = T.SIDES * relevance[k] * (len(lines) == 1)
        listed += singly([a * b for a in left for b in lines], weight * (1 - sides))
        halves = (step - step.min(), step.max() - step) if sides else ()
        listed += singly([a * b for a in left for b in halves], weight * sides)
    return listed


def z_score(direction, y, inverse, variances, counts, units):
    """Return the studentized score, and what is left of the direction.

    `inverse` is that of V. `units` is clusters by rows, or the identity for independent rows.
    """
    free, residuals, left = inverse.diagonal().clip(T.LEAST_FREE), inverse @ y, inverse @ direction
    if left @ left <= T.LEAST_LEFT * direction @ direction + 1e-12:
        return np.nan, left
    information, left, unit_free = max(direction @ left / (left @ left), 1), unit(left), free
    if len(units) < len(y):
        unit_free = np.minimum(np.sum(units @ inverse * units, axis=1), units @ free)
        unit_free = (unit_free / units.sum(axis=1)).clip(T.LEAST_UNIT_FREE)
    score, overlap = left @ y, min(np.sum((units @ left**2) ** 2), T.MOST_OVERLAP)
    slope, n_free = score / information, free.sum() - 1
    sandwich = np.sum((units @ (left * (residuals - slope * left))) ** 2 / unit_free)
    noise = (residuals**2 @ counts) / (variances * counts @ free) * (n_free + 1) / n_free
    noise *= 1 - slope**2 / (residuals @ residuals)
    variance = max(sandwich / (1 - overlap), T.FLOOR * noise * (left**2 @ variances))
    degrees = min(T.DEGREES / overlap, n_free, len(units) - 1)
    square = (degrees - 0.5) * np.log1p(score**2 / variance / degrees)
    carriers = score**2 / np.sum((units @ (left * y)) ** 2)
    most = 2 * carriers * np.log1p(len(units) / carriers)
    return np.sign(score) * min(square, most) ** 0.5, left


def plain_test(X, y, j, seed, categorical=(), clusters=None):
    """Return the statistic of column j, given the other columns, and draws of its null."""
    # 1. Fit the column, and the response, from the other columns.
    n = len(y)
    columns = [
        Column(x, int(np.nanmax(x)) + 1 if k in categorical else 0) for k, x in enumerate(X.T)
    ]
    targets, shares = standard(np.array([y], float)), np.ones(1)
    if y.dtype != bool:
        targets = standard(np.array([special.ndtri((stats.rankdata(y) - 0.5) / n), y]))
        shares = np.array([1 - T.OWN_SCALE, T.OWN_SCALE])
    correlation = 0 if clusters is None else correlation_within(clusters, columns, targets[0])
    unit_of = np.arange(n) if clusters is None else clusters
    rows = Rows(unit_of, correlation)
    terms, x = Dictionary(columns, rows), targets_of(columns, j, rows)
    others, is_main = ~terms.reads[:, j], terms.reads.sum(axis=1) == 1
    own, full = terms.lasso(x, others, False), [terms.lasso(target[None]) for target in targets]
    fits = [
        terms.lasso(target[None], others & (is_main | (fit.sizes + own.sizes > 0)))
        for target, fit in zip(targets, full, strict=True)
    ]
    residuals, working = residuals_of(y, targets, fits, rows)
    strengths = shares @ [fit.strengths for fit in fits]
    chi_squares, fitted = n * strengths @ terms.reads, leading_axis(own.fitted) @ own.fitted
    relevance = chi_squares / (chi_squares + T.RELEVANT)
    parts = T.IRRELEVANT + (1 - T.IRRELEVANT) * (terms.reads * relevance).max(axis=1)
    effects, weights = confounding_terms(
        columns, terms, x, own, chi_squares, residuals[0], clusters, seed
    )
    weights = weights if columns[j].n_distinct > T.DISCRETE_VALUES else np.ones(n)
    missed, complete = incomplete_columns(
        columns, j, terms, x, (own, fits[0]), residuals[0], clusters
    )
    effects, weights = effects + missed, weights * complete
    effects += zip(
        terms.terms, T.UNDERSMOOTHING * (strengths + parts**2 * own.strengths), strict=True
    )
    alike = max((unit(fit.fitted[0]) @ unit(fitted)) ** 2 for fit in fits)
    bias = T.BIAS * alike**2 * np.sqrt(np.sum(own.sizes > 0) * np.sum(fits[0].sizes > 0) / n)

    # 2. List the directions.
    left = x - (1 - T.LEFT * (min(own.noise, 1) - T.LEAST_NOISE)) * own.fitted
    unexplained = residuals_of(y, targets, full, rows)[0][0]
    learned = learned_direction(columns, j, unexplained, rounded(fitted), clusters, seed)
    listed = directions(columns, j, left, relevance, rows)
    if clusters is not None and columns[j].n_distinct:
        rest = within(line := columns[j].trends[0], clusters)
        if T.MIN_BETWEEN_SHARE < rest.var() / line.var() < 1 - T.MIN_BETWEEN_SHARE:
            listed += [([rest], T.PARTS / 2), ([line - rest], T.PARTS / 2)]
            variance = T.UNDERSMOOTHING * own.strengths.sum()
            effects += [(one, variance) for one in own.fitted - within(own.fitted, clusters)]
    listed.append(([learned], T.LEARNED))

    # 3. Score each direction against the residuals, by generalized least squares.
    residuals, variances = residuals @ rows.root, np.ones(n)
    if working is not None:
        working = working / working.mean() + T.LEAST_VARIANCE
        residuals, variances, weights = residuals / working, 1 / working, weights * working
    weights = weights / weights.mean()
    variances, roots = variances * weights / complete, np.sqrt(weights)
    spreads = np.sqrt([min(variance, T.MOST_SHRINKAGE / n) for _, variance in effects])
    U = rows.scaled([term for term, _ in effects]) @ rows.root * spreads[:, None]
    U = np.vstack([U, 1e3 * rows.ones]) * roots  # The intercept is all but free.
    inverse, units = (
        np.linalg.inv(np.eye(n) + U.T @ U),
        1.0 * (np.unique(unit_of)[:, None] == unit_of),
    )
    vectors = rows.whitened([one for some, _ in listed for one in some]) * roots
    responses = residuals * roots
    scored = [
        [z_score(v, e, inverse, variances, weights, units) for v in vectors] for e in responses
    ]
    z = np.array([[score for score, _ in row] for row in scored]) / np.hypot(1, bias)
    z[:, -1] = np.maximum(z[:, -1], 0) / 2**0.5
    lefts = np.array([left for _, left in scored[0]]) * np.sqrt(variances)
    of_directions, of_scales = (unit(one) @ unit(one).T for one in (lefts, responses @ inverse))
    sets = np.split(np.arange(len(vectors)), np.cumsum([len(some) for some, _ in listed]))
    sets = [(some[~np.isnan(z[0, some])], w) for some, (_, w) in zip(sets, listed, strict=False)]
    sets = [(some, weight) for some, weight in sets if len(some)]

    def statistic(z):
        logs = []
        for (some, weight), scale in product(sets, range(len(shares))):
            top = np.linalg.eigvalsh(of_directions[np.ix_(some, some)])[-1]
            square, degrees = np.sum(z[..., scale, some] ** 2, axis=-1) / top, len(some) / top
            v = T.EFFECT_VARIANCE / degrees**0.5
            log_factor = square * v / (2 + 2 * v) - degrees / 2 * np.log1p(v)
            logs.append(np.log(weight * shares[scale]) + log_factor)
        return special.logsumexp(logs, axis=0) - np.log(sum(weight for _, weight in sets))

    # 4. Draw the null.
    null = np.random.default_rng(0).multivariate_normal(
        np.zeros(z.size), np.kron(of_scales, of_directions), DRAWS, method="eigh"
    )
    return statistic(z), statistic(null.reshape(-1, *z.shape))


def random_table(seed):
    """Return X, y and options. Column 0 follows column 1: not at all, linearly, or otherwise.

    Column 3 has ties. From seed 100, half each have clusters, factors and missing values.
    From seed 200, two columns are nearly collinear, and y follows their difference.
    """
    random = np.random.default_rng(seed)
    X = random.normal(size=((60, 150, 300)[seed % 3], 4))
    pattern = (0 * X[:, 1], X[:, 1], 2 * X[:, 1] * (X[:, 2] > 0), X[:, 1] ** 2)[seed % 4]
    X[:, 0], X[:, 3] = pattern + X[:, 0] / 2, np.round(np.exp(X[:, 3]), 1)
    y = pattern + X[:, 2] + 0.3 * X[:, 0] * X[:, 2] + random.standard_t(5, len(X))
    options = {}
    if seed >= 200:
        X[:, 2] += 8 * X[:, 1]
    if seed >= 100 and random.random() < 0.5:
        options["clusters"] = sites = np.sort(random.integers(len(y) // 4, size=len(y)))
        X[:, 0], y = (one + random.normal(size=len(y))[sites] / 2 for one in (X[:, 0], y))
    if seed >= 100 and random.random() < 0.5:
        options["categorical"] = random.choice(4, 2, replace=False).tolist()
        for k in options["categorical"]:
            cuts = np.quantile(X[:, k], random.uniform(0.1, 0.9, random.integers(1, 5)))
            X[:, k] = np.unique(np.digitize(X[:, k], np.sort(cuts)), return_inverse=True)[1]
    if seed >= 100 and random.random() < 0.5:
        X[random.random(X.shape) < 0.15 * (random.random(4) < 0.6)] = np.nan
    return X, y > 0 if seed % 5 == 0 else y, options


def compared(seed):
    """Return the package's statistic and the plain one, their p-values, and the z between those."""
    X, y, options = random_table(seed)
    result = rfptest.feature_test(
        X, y, 0, method="scores", n_permutations=DRAWS, rng=seed, **options
    )
    statistic, null = plain_test(X, y, 0, derive(seed, 0), **options)
    pvalues = np.array([result.pvalue, (1 + np.sum(null >= statistic)) / (1 + DRAWS)])
    # The arcsine of a share's square root has a variance of 1 / 4m, in m draws.
    z_score = np.subtract(*np.arcsin(pvalues**0.5)) * (2 * DRAWS) ** 0.5
    return (result.statistic, statistic), pvalues, z_score
