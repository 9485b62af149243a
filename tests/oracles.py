"""Slow, direct versions of what the product does. They share no code with it."""

import itertools

import numpy as np


def solutions(matrix, counts):
    """Every set of columns that sums to the counts, by meeting in the middle."""

    def sums(columns):
        for size in range(len(columns) + 1):
            for chosen in itertools.combinations(columns, size):
                yield frozenset(chosen), matrix[:, list(chosen)].sum(axis=1)

    half, by_sum = matrix.shape[1] // 2, {}
    for chosen, total in sums(range(half)):
        by_sum.setdefault(tuple(total), []).append(chosen)
    return [
        first | second
        for second, total in sums(range(half, matrix.shape[1]))
        for first in by_sum.get(tuple(counts - total), [])
    ]


def left_by_peeling(bins_of, t):
    """The keys of `bins_of` that remain when bins with at most t are emptied in turn."""
    left = set(bins_of)
    while True:
        loads = np.bincount([b for item in left for b in bins_of[item]] or [0])
        easy = {item for item in left if loads[bins_of[item]].min() <= t}
        if not easy:
            return left
        left -= easy


def bins_of(design, item):
    return np.unique(design.tests_of(item) // (design.n_tests // design.n_bins))


def settled_by_rule(matrix, counts):
    """The defectives that follow from tests whose residual is 0, or is all their open items."""
    open_items, defective = set(range(matrix.shape[1])), set()
    while True:
        before = len(open_items)
        for row, count in zip(matrix, counts, strict=True):
            members = set(np.flatnonzero(row).tolist())
            residual = count - len(members & defective)
            if residual == len(members & open_items):
                defective |= members & open_items
            elif residual:
                continue
            open_items -= members
        if len(open_items) == before:
            return defective


def _reading_chance(reading, count, noise):
    from scipy.stats import norm

    spread = np.hypot(noise.sd, noise.relative * count)
    if noise.saturation is not None and reading >= noise.saturation:
        return norm.sf(noise.saturation, count, spread) if spread else count >= noise.saturation
    return norm.pdf(reading, count, spread) if spread else reading == count


def posterior(matrix, readings, noise, rate):
    """Each item's chance of being defective, summed over every set. Outliers are 0 to 3."""
    from scipy.stats import binom

    sizes, log_weights = np.zeros(1, np.int8), 0
    for _ in matrix.T:
        sizes = np.concatenate([sizes, sizes + 1])
    for row, reading in zip(matrix, readings, strict=True):
        if np.isnan(reading):
            continue
        counts, seen = np.zeros(1, np.int8), np.arange(max(row.sum(), 3) + 1)
        for one in row.tolist():
            counts = np.concatenate([counts, counts + one])
        chances = np.array([_reading_chance(reading, count, noise) for count in seen], float)
        table = binom.pmf(seen, seen[:, None], 1 - noise.dropout) @ chances
        table = (1 - noise.outliers) * table + noise.outliers * chances[:4].mean()
        log_weights = log_weights + np.log(table + 1e-300)[counts]
    log_weights = log_weights + sizes * np.log(rate / (1 - rate))
    weights = np.exp(log_weights - log_weights.max())
    items = range(matrix.shape[1])
    return np.array([weights.reshape(-1, 2, 2**i)[:, 1].sum() for i in items]) / weights.sum()


def posterior_with_amounts(matrix, readings, noise, rate, rng, draws=100_000):
    """The same with log-normal amounts and factors, by drawing amounts for every set. The log of
    the median amount is Gaussian about that of the readings, with standard deviation 1."""
    n_items, positive = matrix.shape[1], readings > 0
    centre = np.log(np.median(readings[positive])) - 0.3
    chances, total = np.zeros(n_items), 0
    for chosen in map(np.array, itertools.product([0, 1], repeat=n_items)):
        if np.array_equal(matrix @ chosen > 0, positive):
            logs = rng.normal(centre, 1, (draws, 1)) + rng.normal(
                0, noise.amounts, (draws, n_items)
            )
            z = np.log((np.exp(logs) * chosen) @ matrix[positive].T / readings[positive])
            fit = np.exp(-((z / noise.relative) ** 2).sum(axis=1) / 2).mean()
            weight = fit * (rate / (1 - rate)) ** chosen.sum()
            chances, total = chances + weight * chosen, total + weight
    return chances / total
