"""The scores method as docs/methods.md gives it, in dense matrices and double precision.

It takes independent rows, one tested column, numeric features with no missing values, and a
response of numbers or of two classes. The trees are the package's, which have their own oracle.
"""

from itertools import combinations, product

import numpy as np
from scipy import optimize, special, stats

from rfptest import tuning as T
from rfptest.models.additive.forests import Bags, Forest
from rfptest.support._random import derive, permutation


def standard(rows):
    """Centre each row, and give it a variance of 1."""
    rows = rows - np.mean(rows, axis=-1, keepdims=True)
    return rows / (rows.std(axis=-1, keepdims=True) + 1e-300)


def basis(x):
    """Return a column's linear terms, smooth curves, steps and waves."""
    line, rank = standard(x), standard(stats.rankdata(x))
    clipped = line.clip(-4, 4)
    below, upto = (stats.rankdata(x, "min") - 1) / len(x), stats.rankdata(x, "max") / len(x)
    hinges = np.abs(clipped - np.quantile(clipped, [0.25, 0.5, 0.75])[:, None])
    cuts = np.r_[0.04, np.arange(1, 10) / 10, 0.96][:, None]
    return (
        np.array([clipped, rank, line][: 2 + (np.abs(line).max() > 4)]),
        np.array([rank**2, np.exp(-(rank**2)), *hinges]),
        ((upto - cuts) / (upto - below)).clip(0, 1),
        np.cos(np.pi * np.arange(3, 9)[:, None] * (below + upto) / 2),
    )


def paired(x):
    """Return the two terms that enter products: the clipped line, and a step at the median."""
    linear, _, steps, _ = basis(x)
    return standard(np.array([linear[0], steps[5]]))


class Dictionary:
    """Every term, with its penalty and the columns that it reads."""

    def __init__(self, X):
        each, log_p = [], np.log(X.shape[1])
        for j, x in enumerate(X.T):
            linear, *curves = basis(x)
            each += [(term, 0, {j}) for term in linear]
            each += [(term, T.CURVE_PENALTY, {j}) for term in np.vstack(curves)]
        for j, k in combinations(range(X.shape[1]), 2):
            pairs = product(paired(X[:, j]), paired(X[:, k]))
            each += [(a * b, T.PRODUCT_PENALTY + 1.5 * log_p, {j, k}) for a, b in pairs]
        terms, extras, columns = zip(*each, strict=True)
        self.terms, self.is_linear = standard(np.array(terms)), np.array(extras) == 0
        self.penalties = np.sqrt(T.PENALTY * (1 + log_p + np.array(extras)))
        self.reads = np.array([[j in own for j in range(X.shape[1])] for own in columns])

    def lasso(self, y, allowed):
        """Return the slopes and the noise of the scaled lasso, by coordinate descent."""
        n, slopes, noise, residuals = len(y), np.zeros(len(self.terms)), 1.0, y.copy()
        for _ in range(5000):
            before, limits = slopes.copy(), self.penalties * noise / n**0.5
            is_called = np.abs(self.terms @ residuals / n) > limits
            for k in np.flatnonzero(allowed & (is_called | (slopes != 0))):
                pull = slopes[k] + self.terms[k] @ residuals / n
                slopes[k] = np.sign(pull) * max(abs(pull) - limits[k], 0)
                residuals -= (slopes[k] - before[k]) * self.terms[k]
            n_free = max(n - 1 - np.count_nonzero(slopes), n / 3)
            noise, last = max(np.sqrt(residuals @ residuals / n_free), T.LEAST_NOISE), noise
            if max(np.abs(slopes - before).max(), abs(noise - last)) < 1e-7:
                break
        return slopes, noise


def residuals_of(y, targets, fitted):
    """Return the residuals on each scale, and the rows' variances if the response is a class."""
    if len(targets) == 2:
        return targets - fitted, None
    design = np.array([np.ones(len(y)), 10 * fitted[0]])

    def loss(slopes):
        linear = slopes @ design
        return (np.logaddexp(0, linear) - y * linear).sum() + slopes[1] ** 2 / 2

    chances = special.expit(optimize.minimize(loss, np.zeros(2)).x @ design)
    return (y - chances)[None], chances * (1 - chances)


def linear_tree(design, x):
    """Yield the gain and the smaller side of each split. x is in units of its noise."""

    def errors(rows):
        own = design[:, rows]
        slopes = np.linalg.solve(own @ own.T + 1e-3 * np.eye(len(own)), own @ x[rows])
        return (x - slopes @ design) ** 2

    def best_split(rows):
        tried, least = [], 2 * len(design) + 2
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
        _, *sides = leaves.pop()
        yield sides
        leaves += map(best_split, sides)


def guard(X, x, terms, slopes, evidence, residuals, seed):
    """Return more terms, each with its prior variance, and the rows' weights."""
    n, fitted, sizes = len(x), slopes @ terms.terms, np.abs(slopes) @ terms.reads
    if not slopes.any():
        return [], np.ones(n)
    curves = standard(np.vstack(basis(fitted)))
    common = evidence @ np.minimum(T.FOLLOWED * sizes, 1)
    common += np.max((curves @ standard(residuals)) ** 2) / n
    strong = T.STRONG * n / (n + T.SHORT)
    share = min(fitted.var(), 1) * common**2 / (common**2 + strong**2) - T.LEAST_SHARED
    share, noise, effects = max(share, 0), max(np.std(x - fitted), T.LEAST_NOISE), []
    order = np.argsort(-sizes * (T.IRRELEVANT + evidence / (evidence + T.RELEVANT)))
    leading = X.T[order[: np.count_nonzero(sizes)]]
    inputs = [fitted, (slopes * terms.is_linear) @ terms.terms, *leading[:8]]
    trends = [basis(column)[0][0] for column in leading[:4]]
    least = max(T.STEP_LEAF * (2 * sizes.max() / sizes.sum() - 1), 1)
    for low, high in step_tree([*trends, *inputs[:2]], x):
        few, leaf = min(low.sum(), high.sum()), low | high
        line = np.array([leaf, leaf * fitted]).T
        step = low - line @ np.linalg.lstsq(line, 1.0 * low)[0]
        gain = (step @ (x - fitted) / noise) ** 2 / (step @ step + 1e-6)
        excess = min(gain, 2 * few * np.log1p(leaf.sum() / few)) - T.SPLIT_PENALTY
        variance = T.STEP_VARIANCE * share**8 * min(few / least, 1) ** 4
        variance += T.SPLIT_VARIANCE * max(excess, 0) ** 2 / n
        effects.append((1.0 * low - high, variance))
    if not share:
        return effects, np.ones(n)
    n_trees = np.clip(T.FEATURE_TREES * T.SUBSAMPLE // n, T.FEATURE_TREES, T.MOST_TREES)
    bags = Bags(n, None, n_trees, T.FEATURE_PARTS, derive(seed, 0))
    guess, disagreement = Forest(bags, inputs, [0] * len(inputs), x[None], 1).moments()
    effects += [(term, share**2) for term in (*curves, *np.vstack(basis(guess)[:2]))]
    trends = standard(np.array([*trends, fitted, *(trends[0] * one for one in trends[1:2])]))
    design = np.vstack([np.ones(n), trends])
    splits = linear_tree(design, x / noise)
    for number, (gain, side) in enumerate(splits):
        variance = T.SPLIT_VARIANCE * share * (gain - T.SPLIT_PENALTY) ** 2 / n
        effects += [(term, variance) for term in (*design * side, *trends[: 9 * (number == 0)])]
    calm = np.minimum(T.TOLERATED * np.median(disagreement) / (disagreement + 1e-9), 1)
    return effects, calm ** (T.STEEPNESS * min(share / T.FULL_SHARE, 1))


def learned_direction(X, j, residuals, fitted, seed):
    """Return a forest's out-of-bag predictions, less those with column j muted."""
    n, seed = len(X), derive(seed, 1)
    rows, direction = permutation(seed, n), np.zeros(n)
    bags, X = Bags(n, None, T.RESIDUAL_TREES, T.RESIDUAL_PARTS, seed), X[rows]
    forest = Forest(
        bags, list(X.T.copy()), [0] * X.shape[1], residuals[None, rows], T.RESIDUAL_LEAF
    )
    order, direction[rows] = np.argsort(fitted[rows], kind="stable"), forest.predictions()[0]
    for half, step in enumerate((1, -1)):
        muted = X.T.copy()
        muted[j, order] = X[order[np.clip(np.arange(n) + step, 0, n - 1)], j]
        direction[rows] -= forest.predictions(list(muted), slice(half, None, 2))[0] / 2
    return direction


def z_score(direction, y, inverse, variances, counts):
    """Return the studentized score, and what is left of the direction. `inverse` is that of V."""
    free, residuals, left = inverse.diagonal().clip(0.01), inverse @ y, inverse @ direction
    if left @ left <= 1e-5 * direction.var() * len(y):
        return np.nan, left
    information = max(direction @ left / (left @ left), 1)
    left = left / np.linalg.norm(left)
    score, overlap, n_free = left @ y, min(np.sum(left**4), 0.9), free.sum() - 1
    slope = score / information
    sandwich = np.sum(left**2 * (residuals - slope * left) ** 2 / free) / (1 - overlap)
    noise = (residuals**2 @ counts) / (variances * counts @ free) * (n_free + 1) / n_free
    noise *= 1 - slope**2 / (residuals @ residuals)
    variance = max(sandwich, T.FLOOR * noise * (left**2 @ variances))
    degrees = min(T.DEGREES / overlap, n_free)
    square = (degrees - 0.5) * np.log1p(score**2 / variance / degrees)
    carriers = score**2 / np.sum(left**2 * y**2)
    return np.sign(score) * min(square, 2 * carriers * np.log1p(len(y) / carriers)) ** 0.5, left


def plain_test(X, y, j, seed):
    """Return the statistic of column j, given the other columns, and 10,000 draws of its null."""
    # 1. Fit the column, and the response, from the other columns.
    (n, p), terms, x = X.shape, Dictionary(X), standard(basis(X[:, j])[0][0])
    targets, shares = standard(np.array([y], float)), np.ones(1)
    if y.dtype != bool:
        normal_scores = special.ndtri((stats.rankdata(y) - 0.5) / n)
        targets, shares = (
            standard(np.array([normal_scores, y])),
            np.r_[1 - T.OWN_SCALE, T.OWN_SCALE],
        )
    others, is_main = ~terms.reads[:, j], terms.reads.sum(axis=1) == 1
    own, own_noise = terms.lasso(x, others)
    full = [terms.lasso(target, np.ones_like(others)) for target in targets]
    fits = [
        terms.lasso(target, others & (is_main | (fit[0] != 0) | (own != 0)))
        if fit[0][~others].any()
        else fit
        for target, fit in zip(targets, full, strict=True)
    ]
    (all_residuals, _), (residuals, working) = (
        residuals_of(y, targets, np.array([slopes @ terms.terms for slopes, _ in some]))
        for some in (full, fits)
    )
    strengths = shares @ [(slopes / noise) ** 2 for slopes, noise in fits]
    evidence, fitted = n * strengths @ terms.reads, own @ terms.terms
    relevance = evidence / (evidence + T.RELEVANT)
    parts = T.IRRELEVANT + (1 - T.IRRELEVANT) * (terms.reads * relevance).max(axis=1)
    priors = T.UNDERSMOOTHING * (strengths + (parts * own / own_noise) ** 2)
    effects, weights = guard(X, x, terms, own, evidence, residuals[0], seed)
    effects += zip(terms.terms, priors, strict=True)
    alike = max((standard(slopes @ terms.terms) @ standard(fitted) / n) ** 2 for slopes, _ in fits)
    bias = T.BIAS * alike**2 * np.sqrt(np.count_nonzero(own) * np.count_nonzero(fits[0][0]) / n)

    # 2. List the directions. Each set of them is scored jointly, with a prior weight.
    linear, curves, steps, waves = basis(X[:, j])
    listed = [(waves, T.WAVES)]
    for some, weight in ((linear[:2], T.LINES), (curves, T.CURVES), (steps, T.STEPS)):
        listed += [([one], weight / len(some)) for one in some]
    left = x - (1 - T.LEFT * (min(own_noise, 1) - T.LEAST_NOISE)) * fitted
    for k in set(range(p)) - {j}:
        weight = (1 - T.PARTNER) / (p - 1) + T.PARTNER * relevance[k] / max(relevance.sum(), 1)
        (line, step), sides = paired(X[:, k]), T.SIDES * relevance[k]
        listed.append(([left * line], T.PRODUCTS * weight * (1 - sides)))
        for side in (step - step.min(), step.max() - step) if sides else ():
            listed.append(([left * side], T.PRODUCTS * weight * sides / 2))
    listed.append(([learned_direction(X, j, all_residuals[0], fitted, seed)], T.LEARNED))

    # 3. Score each direction against the residuals, by generalized least squares.
    variances = np.ones(n)
    if working is not None:
        working = working / working.mean() + T.LEAST_VARIANCE
        residuals, variances, weights = residuals / working, 1 / working, weights * working
    weights = weights / weights.mean()
    variances, roots = variances * weights, np.sqrt(weights)
    U = np.array([standard(term) * min(v, T.MOST_SHRINKAGE / n) ** 0.5 for term, v in effects])
    inverse = np.linalg.inv(np.eye(n) + np.outer(roots, roots) * (U.T @ U + 1e6))  # 1e6: intercept
    vectors, responses = np.vstack([some for some, _ in listed]) * roots, residuals * roots
    scored = [[z_score(v, one, inverse, variances, weights) for v in vectors] for one in responses]
    z = np.array([[score for score, _ in row] for row in scored]) / np.hypot(1, bias)
    z[:, -1] = np.maximum(z[:, -1], 0) / 2**0.5
    lefts = np.array([left for _, left in scored[0]]) * np.sqrt(variances)
    of_directions, of_scales = (_cosines(one) for one in (lefts, responses @ inverse))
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
    correlation = np.kron(of_scales, of_directions)
    null = np.random.default_rng(0).multivariate_normal(np.zeros(z.size), correlation, 10_000)
    return statistic(z), statistic(null.reshape(-1, *z.shape))


def _cosines(rows):
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    return rows @ rows.T
