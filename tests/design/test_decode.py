import numpy as np
import pytest
from oracles import bins_of, left_by_peeling, solutions

import qgt
from qgt import _core


def random_set(design, k, seed):
    return np.sort(np.random.default_rng(seed).choice(design.n_items, k, replace=False))


def outcome(found):
    return found.status, found.stage, found.items.tolist(), found.likely.tolist()


def test_peeling_finds_exactly_what_the_graph_allows(backend):
    statuses = set()
    for t, n_bins in ((1, 50), (2, 24), (4, 12), (7, 8)):
        design = qgt.Design(2**22, n_bins, t, {2: 0.6, 3: 0.4})
        for seed in range(15):
            items = random_set(design, 38, seed)
            left = left_by_peeling({item: bins_of(design, item) for item in items}, t)
            found = design.decode(design.measure(items), decoder="peel")
            assert set(found.items) == set(items) - left
            assert found.status == ("partial" if left else "complete")
            assert found.unresolved_loads.sum() == sum(len(bins_of(design, i)) for i in left)
            statuses.add(found.status)
    assert statuses == {"partial", "complete"}


def test_right_parities_with_wrong_counts_are_not_accepted():
    design = qgt.Design(1000, 1, 4)
    counts = design.measure([1, 2, 3, 4])
    counts[np.flatnonzero(counts[1:] == 1)[0] + 1] += 2
    assert design.decode(counts, decoder="peel").status == "inconsistent"


@pytest.mark.parametrize("decoder", ["peel", "deep"])
def test_an_item_counted_twice_is_never_an_answer(decoder):
    opened = qgt.Design(20, 3, 1, 2, 5)
    twice = opened.measure([7, 19, 18, 5, 16]) + opened.measure([7])
    assert opened.decode(twice, decoder).status != "complete"
    design = qgt.Design(2**14, 12, 3)
    for k in (1, 5, 45):
        items = random_set(design, k, k)
        counts = design.measure(items) + design.measure(items[:1])
        assert design.decode(counts, decoder, effort=10**8).status != "complete"


def tiny_designs(rng):
    for seed in range(150):
        n_bins = int(rng.integers(1, 5))
        yield qgt.Design(
            int(rng.integers(6, 17)), n_bins, int(rng.integers(1, 3)), min(n_bins, 2), seed
        )
    for _ in range(50):
        adjacency = rng.random((3, 14)) < 0.5
        adjacency[rng.integers(3, size=14), np.arange(14)] = True
        yield qgt.Design.from_adjacency(adjacency, 1)


def test_the_deep_decoder_agrees_with_exhaustive_search():
    rng, seen = np.random.default_rng(0), set()
    for design in tiny_designs(rng):
        matrix = design.matrix().toarray()
        for corrupt in (False, False, True):
            counts = design.measure(
                np.flatnonzero(rng.random(design.n_items) < rng.uniform(0.1, 0.7))
            )
            if corrupt and rng.random() < 0.5:
                counts += design.measure([rng.integers(design.n_items)])
            else:
                counts[rng.integers(len(counts))] += corrupt
            truth, found = solutions(matrix, counts), design.decode(counts)
            seen.add((found.status, found.stage))
            if found.status == "inconsistent":
                assert not truth
            elif found.status == "partial":
                assert all(set(found.items) <= solution for solution in truth)
            else:
                assert frozenset(found.items) in truth
                assert len(truth) == 1 or not found.unique
    assert {status for status, _ in seen} == {"complete", "partial", "inconsistent"}
    assert {stage for status, stage in seen if status == "complete"} == {
        "peel",
        "open",
        "message_passing",
    }


HARD = {
    "crowded bins": (qgt.Design(2**16, 20, 3, 2), 100, "message_passing"),
    "irregular": (qgt.Design(2**16, 15, 3, {2: 0.7, 6: 0.3}), 100, "message_passing"),
    "t + 1": (qgt.Design(2**32, 428, 2, 2), 1000, "open"),
    "t + 1 at t = 1": (qgt.Design(2**32, 190, 1, 3), 200, "open"),
    "t + 1 at t = 3": (qgt.Design(2**26, 36, 3, 2), 100, "open"),
    "t + 2": (qgt.Design(2**26, 170, 2, 2), 500, "open"),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_cases_are_solved_alike_on_every_back_end_and_thread_count(name, monkeypatch):
    design, k, stage = HARD[name]
    items = random_set(design, k, 1)
    counts = design.measure(items)
    assert design.decode(counts, decoder="peel").status == "partial"
    effort = 10**8 * (3 if name == "t + 2" else 40)
    for index, backend in enumerate(_core.backends()):
        monkeypatch.setenv("QGT_BACKEND", backend)
        found = design.with_names(None).decode(counts, threads=1 + index, effort=effort)
        assert outcome(found) == ("complete", stage, items.tolist(), [])
        assert found.unique == (stage == "open")


def test_a_stalled_decode_is_certain_of_its_items_and_the_same_everywhere(monkeypatch):
    for design, k in ((qgt.Design(2**14, 12, 3, 2), 130), (qgt.Design(2**32, 330, 2, 2), 1000)):
        items, outcomes = random_set(design, k, 2), []
        for index, backend in enumerate(_core.backends()):
            monkeypatch.setenv("QGT_BACKEND", backend)
            found = design.with_names(None).decode(
                design.measure(items), effort=10**8, threads=1 + index
            )
            outcomes.append(outcome(found))
        assert all(each == outcomes[0] for each in outcomes)
        assert found.status == "partial"
        assert set(found.items) <= set(items)
        assert len(found.items) + found.n_unresolved == k
        assert not set(found.items) & set(found.likely)


def test_message_passing_on_an_explicit_graph():
    design = qgt.Design.from_adjacency(qgt.Design(4096, 10, 3, 2).matrix()[::31], t=3)
    stats = qgt.simulate(design, 50, model="fixed", decoder="deep", trials=10)
    assert (stats.failures, qgt.simulate(design, 50, model="fixed", trials=10).failures) == (0, 10)


def test_no_effort_means_peeling():
    design, k, _ = HARD["crowded bins"]
    counts = design.measure(random_set(design, k, 0))
    assert (
        outcome(design.decode(counts, effort=0))[::2] == outcome(design.decode(counts, "peel"))[::2]
    )


@pytest.mark.parametrize("decoder", ["peel", "deep"])
def test_counts_that_are_off_by_one_never_give_a_wrong_complete_answer(decoder):
    rng, pointed, cases = np.random.default_rng(0), 0, 3000
    shapes = [(2000, 12, 2, 2), (2000, 25, 1, 3), (300, 1, 9, 1), (40, 3, 1, 1), (2000, 5, 3, 2)]
    for case in range(cases):
        design = qgt.Design(*shapes[case % 5], seed=case)
        items = random_set(design, rng.integers(16), case)
        counts = design.measure(items)
        wrong = rng.choice(design.n_tests, rng.integers(1, 4), replace=False)
        counts[wrong] += np.where(counts[wrong] > 0, rng.choice([-1, 1], len(wrong)), 1)
        found = design.decode(counts, decoder, effort=10**7)
        if found.status == "complete":
            assert np.array_equal(design.measure(found.items), counts)
        elif found.status == "inconsistent":
            assert not found.items.size
            pointed += bool(set(wrong) & set(found.inconsistent_tests))
    assert pointed > 0.7 * cases


@pytest.mark.parametrize(
    ("design", "k"), [(qgt.Design(2**16, 80, 3, 3), 50), (qgt.Design(10**4, 1, 12), 9)]
)
def test_one_wrong_count_is_pointed_at(design, k):
    clean = design.measure(random_set(design, k, 0))
    for test in range(0, design.n_tests, 5):
        found = design.decode(clean + (np.arange(design.n_tests) == test))
        assert found.status == "inconsistent"
        assert test in found.inconsistent_tests
        assert len(found.inconsistent_tests) <= 2
