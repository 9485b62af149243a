"""`qgt.plan`."""

from collections.abc import Iterable

from qgt._base import machine
from qgt._base.export import public
from qgt._base.progress import OnProgress
from qgt._design.decoders import Decoder
from qgt._design.target import Model
from qgt._studies import rounds
from qgt._studies.planner.confirmation import program
from qgt._studies.planner.goals import goal
from qgt._studies.planner.plans import Plan


@public
def plan(
    n_items: int,
    n_defective: int,
    failure_rate: float | None = None,
    *,
    miss_rate: float | None = None,
    model: Model = "bernoulli",
    decoder: Decoder = "peel",
    seed: int = 0,
    budget: float | None = None,
    names: Iterable[str] | None = None,
    threads: int | None = None,
    progress: OnProgress | None = None,
) -> Plan:
    """The design with the fewest tests that the search finds for a risk, confirmed at that size.

    The same arguments give the same plan, whatever the threads.

    Args:
        n_items: The size N of the population.
        n_defective: K, as in `simulate`, which also explains `model`.
        failure_rate: The most that may be risked of not getting exactly the defective set.
        miss_rate: Instead, the largest share of defectives that may be missed.
        decoder: The one that will be used. `"deep"` takes longer to plan, and far fewer tests.
        seed: Chooses the graph and the trials.
        budget: Roughly the seconds of one core to spend at most. It is turned into trials by a
            formula, not by a clock. By default 60, and more for `"deep"` or a very large K. A
            target that it cannot confirm is estimated, and the plan says so.
        names: For the design, as in `Design`.
        threads: By default, all cores.
        progress: Called with the share done and a few words on the current step.

    >>> import qgt
    >>> plan = qgt.plan(n_items=2**16, n_defective=100, failure_rate=1e-2, model="fixed")
    >>> plan.n_tests, plan.method
    (1701, 'exact')
    """
    spec = goal(n_items, n_defective, failure_rate, miss_rate, model, decoder, seed, budget, names)
    return rounds.run(program(spec), machine.threads(threads), progress)
