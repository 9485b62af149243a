"""The planner as a program: search, confirm on fresh seeds, and report."""

import bisect
import math

from qgt import _core
from qgt._design.design import Design
from qgt._design.target import Method, Target
from qgt._simulate.specs import Simulation, simulation
from qgt._simulate.stats import Stats
from qgt._studies.planner.bch_families import best_exact, families
from qgt._studies.planner.extrapolation import extrapolate
from qgt._studies.planner.goals import Goal
from qgt._studies.planner.plans import Candidate, Plan
from qgt._studies.planner.search import Search
from qgt._studies.rounds import Program, Round
from qgt._theory.formulas import counting_bound, theorem1_tests

# With no failures, the upper 95% bound is this over the trials.
_RULE_OF_FOUR = 3.7
# More trials than would bring this many failures at the target add nothing.
_AMPLE_FAILURES = 1000
_RUNNERS_UP = 3


def _simulation(
    goal: Goal, design: Design, trials: int, seed: int, max_failures: int | None = None
) -> Simulation:
    return simulation(
        design,
        goal.n_defective,
        model=goal.model,
        decoder=goal.decoder,
        trials=trials,
        max_failures=max_failures,
        seed=seed,
    )


def _most_failures(trials: int, rate: float) -> int:
    """The most failures whose upper 95% bound is within `rate`, or -1."""

    def too_many(failures: int) -> bool:
        return Stats(trials=trials, failures=failures).failure_interval()[1] > rate

    return bisect.bisect_left(range(trials + 1), True, key=too_many) - 1


class _Planner:
    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        kinds = families(goal)
        leader = min(kinds, key=lambda family: family.tests_for(goal.rate))
        self.trial_seconds = leader.seconds
        usual = 300 if goal.decoder == "deep" else min(max(60, 1000 * leader.seconds), 600)
        self.budget = goal.budget or usual

        affordable = max(0.55 * self.budget / leader.seconds, 16)
        self.trials = int(min(affordable, _AMPLE_FAILURES / goal.rate))
        self.direct = self.trials * goal.rate >= _RULE_OF_FOUR
        self.allowed = _most_failures(self.trials, goal.rate)
        # The search aims below the target, far enough that the confirmation usually passes.
        passing = (self.allowed - math.sqrt(max(self.allowed, 0))) / (self.trials * goal.rate)
        aim = goal.rate * (max(passing, 0.1) if self.direct else 0.7)
        self.search = Search(goal, kinds, aim, 0.35 * self.budget)

    def confirmed(self, ceiling: int) -> Program[tuple[Design, float, str, Stats | None] | None]:
        """The best design within `ceiling` that meets the goal, its risk, the basis and stats."""
        goal, attempt = self.goal, 0
        entry = yield from self.search.fewest(ceiling)
        while entry:
            design, seed = entry.design, goal.seed_for("confirm", attempt)
            if self.direct:
                limit = self.allowed + 1 if goal.metric == "failure_rate" else None
                task = _simulation(goal, design, self.trials, seed, limit)
                (stats,) = yield Round([task], f"confirming {design.n_tests:,} tests", 0.6, 0.95)
                risk = goal.interval(stats)[1]
                basis = "the upper 95% bound of a simulation on fresh seeds"
            else:
                stats = None
                risk, basis = yield from extrapolate(goal, entry, max(self.trials // 6, 16), seed)
            if risk <= goal.rate:
                return design, risk, basis, stats
            entry.passed = False
            more = math.ceil(design.n_tests * (1 + self.search.step * 2**attempt / 4))
            _, entry = yield from self.search.at_least(more, ceiling)
            attempt += 1
        return None


def program(goal: Goal) -> Program[Plan]:
    exact, k = best_exact(goal), goal.n_defective
    planner = _Planner(goal) if goal.rate and k else None
    ceiling = exact.design.n_tests - 1 if exact else _core.MAX_TESTS
    found = (yield from planner.confirmed(ceiling)) if planner else None
    method: Method
    if found:
        design, risk, basis, stats = found
        method = "estimated" if stats is None else "simulated"
    elif exact:
        (design, risk, basis), stats, method = exact[:3], None, "exact"
    else:
        raise ValueError(
            f"no design within the limits was found with a {goal.metric} of {goal.rate:g} for "
            f"{k:,} defectives among {goal.n_items:,}: allow a higher rate"
        )

    others = planner.search.closest(design, _RUNNERS_UP) if planner else []
    brief = max(4, min(planner.trials // 30, 10**5)) if planner else 1000
    tasks = [_simulation(goal, other, brief, goal.seed_for("report"), 100) for other in others]
    if found and exact and exact.is_pooled:
        others.append(exact.design)
        tasks.append(_simulation(goal, exact.design, min(brief, 1000), goal.seed_for("report"), 3))
    if stats is None:
        few = 3 if goal.decoder == "deep" else None
        trials = min(3 * brief, max(4, 10**9 // design._scheme.size))
        tasks.append(_simulation(goal, design, trials, goal.seed_for("report"), few))
    results = yield Round(tasks, "measuring the runners-up", 0.95, 1.0)

    target = Target(
        n_defective=k,
        model=goal.model,
        decoder=goal.decoder,
        metric=goal.metric,
        rate=goal.rate,
        method=method,
    )
    tables = [(1, 18), (2, 17), (3, 17)]
    return Plan(
        design=Design._of(design._recipe, goal.names, target),
        target=target,
        risk=risk,
        basis=basis,
        stats=results.pop() if stats is None else stats,
        runners_up=tuple(
            Candidate(design=d, stats=s) for d, s in zip(others, results, strict=True)
        ),
        theorem1_tests=min(theorem1_tests(goal.n_items, k, *table) for table in tables)
        if k
        else 0.0,
        lower_bound=counting_bound(goal.n_items, k) if k else 0.0,
    )
