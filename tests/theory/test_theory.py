import math

import numpy as np
import pytest

import qgt
from qgt import theory

# c as printed in Tables I to III of the paper, from the smallest d up, and for the regular scheme.
PRINTED = {
    1: "1.222 1.217 1.208 1.197 1.186 1.175 1.164 1.153 "
    "1.142 1.133 1.123 1.114 1.106 1.098 1.093 1.09",
    2: "0.597 0.582 0.572 0.562 0.553 0.545 0.538 0.531 "
    "0.528 0.527 0.526 0.526 0.526 0.525 0.525 0.525",
    3: "0.388 0.388 0.387 0.384 0.381 0.378 0.375 0.372 "
    "0.37 0.367 0.365 0.363 0.363 0.362 0.362 0.362",
}
REGULAR = [1.222, 0.597, 0.388, 0.294, 0.239, 0.202, 0.176, 0.156]


@pytest.mark.parametrize("t", PRINTED)
def test_the_tables_of_the_paper(t):
    first = 3 if t == 1 else 2
    profiles = qgt.optimize_profiles(t, range(first, first + 16))
    assert [p.c for p in profiles] == pytest.approx(list(map(float, PRINTED[t].split())), abs=1e-3)
    for p in profiles[::5]:
        assert sum(p.edge_degrees.values()) == pytest.approx(1)
        assert theory.density_evolution(t, p, 1.002 * p.c).share_left < 1e-9
        assert theory.density_evolution(t, p, 0.998 * p.c).share_left > 1e-3


def test_the_regular_scheme():
    thresholds = [theory.threshold(t, 3 if t == 1 else 2) for t in range(1, 9)]
    assert thresholds == pytest.approx(REGULAR, abs=1e-3)


def test_the_limits_of_the_range():
    assert qgt.optimize_profile(1, 18, min_degree=2).c == pytest.approx(1.026, abs=1e-3)
    assert qgt.optimize_profile(1, 2, min_degree=2).c == pytest.approx(2, abs=1e-3)
    assert qgt.optimize_profile(1024, 64).c <= theory.threshold(1024, 2) + 1e-6
    assert theory.threshold(2, {1: 0.1, 2: 0.9}) == math.inf


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ((1, 2), "cycle"),
        ((2, 5, 1), "never clears"),
        ((2, 3, 4), "at least min_degree"),
        ((2, 65), "64"),
    ],
)
def test_a_range_with_no_answer_says_why(arguments, reason):
    with pytest.raises(ValueError, match=reason):
        qgt.optimize_profile(*arguments)


def test_the_two_step_search_finds_the_same_optimum():
    profile = qgt.optimize_profile(2, 9)
    psi = np.linspace(4, 6, 41)
    curve = theory.f_curve(2, 9, psi)
    assert -1 / np.nanmin(curve) == pytest.approx(profile.c, abs=2e-3)
    assert psi[np.nanargmin(curve)] == pytest.approx(profile.psi, abs=0.1)


@pytest.mark.parametrize(
    ("t", "max_degree", "n_items"), [(1, 8, 2**32), (2, 6, 2**32), (3, 2, 2**32), (2, 2, 400_000)]
)
def test_density_evolution_predicts_peeling_on_both_sides(t, max_degree, n_items):
    profile, k = qgt.optimize_profile(t, max_degree), 100_000
    # The last case has so few slots in a bin that only the binomial form is right.
    c = theory.threshold(t, profile, n_slots=14 if n_items < 2**32 else None)
    for ratio in (0.85, 0.96, 1.04):
        design = qgt.Design(n_items, round(ratio * c * k), t, profile)
        predicted = theory.predicted_miss_rate(design, k)
        assert (predicted > 0.1) == (ratio < 1)
        measured = qgt.simulate(design, k, model="fixed", trials=6).miss_rate
        assert measured == pytest.approx(predicted, abs=0.015)


@pytest.mark.parametrize("model", ["bernoulli", "fixed"])
@pytest.mark.parametrize(
    ("t", "degrees", "n_bins"), [(3, 2, 66), (2, {2: 0.9, 6: 0.1}, 130), (1, 3, 250)]
)
def test_the_error_floor_matches_simulation(t, degrees, n_bins, model):
    design = qgt.Design(2**30, n_bins, t, degrees)
    floor = theory.error_floor(design, 100, model)
    stats = qgt.simulate(design, 100, model=model, trials=10**7, max_failures=400)
    assert stats.failure_rate == pytest.approx(floor.failure_rate, rel=0.2)
    assert stats.miss_rate == pytest.approx(floor.miss_rate, rel=0.35)


def test_the_formulas_match_the_papers_own_forms():
    n, k = 2**32, 1000
    assert theory.regular_tests(n, k) == pytest.approx(
        1.19 * k * math.log2(4.74 * n / k), rel=0.005
    )
    root = math.sqrt(math.log(k, n))
    assert theory.greedy_tests(n, k) == pytest.approx((1 + root) / (1 - root) * k * math.log(n / k))
    for size in (n, 2**62):
        assert theory.counting_bound(size, k) == pytest.approx(math.log(math.comb(size, k), k))
    assert theory.nonadaptive_bound(2**20, 2**10) == pytest.approx(2048)
