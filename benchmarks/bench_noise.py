"""Reading through noise: amounts, honest probabilities, a rival, and repairing BCH counts."""

import time

import numpy as np
from scipy.optimize import nnls
from timing import random_set, show

import qgt

_SEED = 2026
_LOUD = qgt.Noise(sd=0.2, relative=0.05, outliers=0.02)


def _amounts(n_items: int, n_tests: int, degree: int, k: int, trials: int = 1000) -> None:
    """Amounts are uniform, though the decoder takes them for log-normal."""
    design, rng = qgt.Design.pools(n_items, n_tests, degree), np.random.default_rng(_SEED)
    matrix, noise = design.matrix(), qgt.Noise(amounts=1, relative=0.067)
    right, listed, times = 0, 0, []
    for _ in range(trials):
        amounts = np.zeros(n_items)
        amounts[rng.choice(n_items, k, replace=False)] = rng.uniform(1, 32768, k)
        readings = matrix @ amounts * np.exp(0.067 * rng.normal(size=n_tests))
        began = time.perf_counter()
        items = design.decode(readings, noise=noise, n_defective=k).items
        times.append(time.perf_counter() - began)
        right, listed = right + np.count_nonzero(amounts[items]), listed + len(items)
    show(
        f"amounts, {n_tests} x {n_items}, K = {k}",
        f"precision {right / listed:.3f}, recall {right / (k * trials):.3f}, "
        f"mean {1e3 * np.mean(times):.2g} ms, median {1e3 * np.median(times):.2g} ms",
    )


def _decoded(
    design: qgt.Design, k: int, noise: qgt.Noise, count: int, told: qgt.Noise | None = None
) -> tuple[np.ndarray, list[np.ndarray], list[qgt.Decoded]]:
    """A mask of each trial's defectives, its readings, and its answer."""
    trials = [
        qgt.replay(design, k, n, model="fixed", noise=noise, seed=_SEED) for n in range(count)
    ]
    readings = [trial.readings for trial in trials]
    truth = np.array([np.isin(np.arange(design.n_items), trial.items) for trial in trials])
    return truth, readings, design.decode_many(readings, noise=told or noise, n_defective=k)


def _exact(truth: np.ndarray, answers: list[qgt.Decoded]) -> int:
    pairs = zip(truth, answers, strict=True)
    return sum(np.array_equal(np.flatnonzero(mask), found.items) for mask, found in pairs)


def _honesty() -> None:
    design = qgt.Design.pools(384, 48, 6)
    truth, _, answers = _decoded(design, 13, _LOUD, 400)
    show("48 x 384, overloaded with K = 13", f"{_exact(truth, answers)} of 400 exact")
    said = np.array([[a.probabilities.get(item, 0) for item in range(384)] for a in answers])
    for centre in (0.1, 0.5, 0.9):
        near = abs(said - centre) <= 0.05
        show(f"  {near.sum():,} items given about {centre}", f"{truth[near].mean():.2f} defective")
    for factor in (0.5, 1, 2):
        told = qgt.Noise(sd=0.2 * factor, relative=0.05 * factor, outliers=0.02 * factor)
        truth, _, answers = _decoded(design, 8, _LOUD, 400, told)
        show(
            f"K = 8, with the noise stated {factor} times", f"{_exact(truth, answers)} of 400 exact"
        )


def _least_squares() -> None:
    """The rival gets the threshold that is best on these very trials."""
    for n_items, n_tests, degree, k in ((105, 45, 3, 8), (384, 48, 6, 5), (961, 93, 6, 10)):
        design = qgt.Design.pools(n_items, n_tests, degree)
        matrix = design.matrix().toarray().astype(float)
        for noise in (qgt.Noise(sd=0.1), qgt.Noise(sd=0.3), _LOUD):
            truth, readings, answers = _decoded(design, k, noise, 300)
            fitted = np.array([nnls(matrix, row, maxiter=10**5)[0] for row in readings])
            cuts = np.linspace(0.02, 0.98, 49)
            theirs = max(((fitted > cut) == truth).all(axis=1).sum() for cut in cuts)
            show(
                f"{n_tests} x {n_items}, K = {k}, {noise}",
                f"{_exact(truth, answers)} of 300 exact, against {theirs} by least squares",
            )


def _repair(trials: int = 1000) -> None:
    design, rng = qgt.Design(2**32, 800, 2, 3), np.random.default_rng(_SEED)
    right, times = 0, []
    for trial in range(trials):
        items = random_set(2**32, 1000, _SEED + trial)
        readings = design.measure(items).astype(float)
        wrong, lost = rng.choice(design.n_tests, (2, 3), replace=False)
        readings[wrong] += np.where(readings[wrong] > 0, rng.choice([-1, 1], 3), 1)
        readings[lost] = np.nan
        began = time.perf_counter()
        found = design.decode(readings, noise=qgt.Noise(), threads=1)
        times.append(time.perf_counter() - began)
        right += np.array_equal(found.items, items) and set(found.suspect_tests) == set(wrong)
    show(
        "BCH, N = 2^32, K = 1,000: 3 wrong and 3 missing",
        f"{right:,} of {trials:,} corrected and named, median {1e3 * np.median(times):.2g} ms",
    )


def run() -> None:
    for size in ((105, 45, 3, 8), (105, 45, 3, 12), (384, 48, 6, 5)):
        _amounts(*size)
    _honesty()
    _least_squares()
    _repair()
