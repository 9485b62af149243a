"""The public face of a design."""

import functools
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, cast

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from qgt import _core
from qgt._base import arrays, check, machine, storage
from qgt._base.arrays import Ints
from qgt._base.check import Whole
from qgt._base.export import public
from qgt._design import bch, naming, records
from qgt._design.answer import Decoded
from qgt._design.catalog import AnyRecipe
from qgt._design.decoders import Decoder, decoding
from qgt._design.degree_shares import Degrees
from qgt._design.records import DesignFile
from qgt._design.scheme import Recipe
from qgt._design.target import Target

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Items: TypeAlias = Iterable[int | np.integer[Any] | str]

_MAX_ENTRIES = 2**27


@public
class Design:
    """A fixed list of tests, each of which counts the defectives in a pool of items.

    Items join bins at random, and each bin has tests enough to identify up to `t` defectives.
    The graph is computed from `seed` and never stored, so any design is made at once.

    Args:
        n_items: The size of the population, up to 2^62. Items are numbered from 0.
        n_bins: The number of bins. `qgt.plan` chooses it, with `t` and `degrees`.
        t: How many defectives a bin can identify, up to 1,024.
        degrees: How many bins an item joins: one number, the share of items for each number, or
            a `Profile`. By default 2, or 3 if `t` is 1.
        seed: Chooses the graph. The same arguments give the same tests for ever.
        names: A name for each item, or `"ipv4"` if the items are the 2^32 IPv4 addresses.

    >>> import qgt
    >>> design = qgt.Design(n_items=2**32, n_bins=600, t=2, degrees={2: 0.9, 9: 0.1}, seed=1)
    >>> design.n_tests
    30600
    >>> found = design.decode(design.measure([7, 2**31, 123456789]))
    >>> found.status, found.items.tolist()
    ('complete', [7, 123456789, 2147483648])
    """

    def __init__(
        self,
        n_items: int,
        n_bins: int,
        t: int,
        degrees: Degrees | None = None,
        seed: int = 0,
        *,
        names: Iterable[str] | Literal["ipv4"] | None = None,
    ) -> None:
        self._adopt(bch.computed(n_items, n_bins, t, degrees, seed), names, None)

    def _adopt(self, recipe: Recipe, names: Iterable[str] | None, target: Target | None) -> None:
        self._scheme, self._target = recipe.build(), target
        self._directory = naming.Directory(naming.check_names(names, self.n_items))

    @classmethod
    def _of(
        cls, recipe: Recipe, names: Iterable[str] | None = None, target: Target | None = None
    ) -> Self:
        design = cls.__new__(cls)
        design._adopt(recipe, names, target)
        return design

    def __getstate__(self) -> tuple[Any, naming.Names, Target | None]:
        return msgspec.to_builtins(self._recipe), self._directory.names, self._target

    def __setstate__(self, state: tuple[Any, naming.Names, Target | None]) -> None:
        recipe, names, target = state
        if not isinstance(recipe, Recipe):  # Version 0.1.0 pickled the object itself.
            recipe = msgspec.convert(recipe, AnyRecipe)
        self._adopt(recipe, names, target)

    @property
    def _recipe(self) -> AnyRecipe:
        return cast(AnyRecipe, self._scheme.recipe)

    @property
    def _core(self) -> _core.Design:
        return self._scheme.core

    def _bch(self, attribute: str) -> bch.Bch:
        if not isinstance(self._scheme, bch.Bch):
            raise AttributeError(
                f"only the scheme 'bch' has {attribute}, and this design's is {self._scheme.name!r}"
            )
        return self._scheme

    @classmethod
    def from_adjacency(cls, adjacency: Any, t: int, labels: Iterable[int] | None = None) -> Self:
        """The design on a graph of your own.

        Args:
            adjacency: A 0/1 matrix, dense or sparse, with a row for each bin and a column for
                each item. A row's ones, from the left, fill the bin's slots.
            t: How many defectives a bin can identify.
            labels: A distinct nonzero field element for each slot; by default 1, 2, 3, ...
                The largest sets the size of the field.

        >>> Design.from_adjacency([[1, 1, 1, 0], [0, 1, 1, 1]], t=1).measure([2]).tolist()
        [1, 1, 1, 1, 1, 0]
        """
        return cls._of(bch.explicit(adjacency, t, labels))

    def with_names(self, names: Iterable[str] | Literal["ipv4"] | None) -> Self:
        """The same tests, with other names for the items.

        >>> design = Design(3, 1, 1).with_names(["007", "1E5", "MARCH1"])
        >>> design.decode(design.measure(["1E5"])).names
        ['1E5']
        """
        return self._of(self._recipe, names, self._target)

    @property
    def n_items(self) -> int:
        """The size N of the population."""
        return self._recipe.n_items

    @property
    def n_bins(self) -> int:
        """The number M of bins."""
        return self._bch("n_bins").core.n_bins

    @property
    def t(self) -> int:
        """How many defectives a bin can identify."""
        return self._bch("t").recipe.t

    @property
    def seed(self) -> int | None:
        """The seed of the graph, or `None` for an explicit one."""
        return self._scheme.seed

    @property
    def n_slots(self) -> int:
        """The number r of places in a bin. A few may be empty."""
        return self._bch("n_slots").core.n_slots

    @property
    def field_bits(self) -> int:
        """The width b of the field GF(2^b)."""
        return self._bch("field_bits").core.field_bits

    @property
    def field_polynomial(self) -> int:
        """The polynomial that defines the field: bit i is the coefficient of x^i."""
        return self._bch("field_polynomial").core.field_polynomial

    @property
    def n_tests(self) -> int:
        """The number of tests, M (t b + 1)."""
        return self._core.n_tests

    @property
    def degrees(self) -> dict[int, float]:
        """The share of items in each number of bins, after rounding to whole blocks of M."""
        return self._scheme.degrees()

    @functools.cached_property
    def mean_degree(self) -> float:
        """The mean number of bins that an item joins."""
        return sum(degree * count for degree, count in self._scheme.degree_counts()) / self.n_items

    @functools.cached_property
    def largest_pool(self) -> int:
        """The number of items in the largest test."""
        return self._scheme.largest_pool()

    @property
    def tests_per_item(self) -> float:
        """About how many tests an item goes into: in each of its bins, one and half the rest."""
        return self.mean_degree * self._scheme.tests_per_degree()

    @property
    def names(self) -> Sequence[str] | Literal["ipv4"] | None:
        """The name of each item, `"ipv4"`, or `None`."""
        return self._directory.names

    @property
    def planned_for(self) -> Target | None:
        """The risk that `qgt.plan` chose this design for, if it did."""
        return self._target

    @functools.cached_property
    def fingerprint(self) -> str:
        """Sixteen hexadecimal digits that identify the tests and the names."""
        return storage.digest([*self._scheme.identity(), self.names])

    def _items(self, items: Items) -> Ints:
        array = arrays.as_array("items", items)
        if array.ndim == 1 and array.dtype.kind in "OUT" and self.names is not None:
            lookup = self._directory.item
            array = arrays.as_array(
                "items", [lookup(x) if isinstance(x, str) else x for x in array]
            )
        return arrays.integers("items", array, self.n_items - 1)

    def _counts(self, counts: ArrayLike) -> Ints:
        vector = arrays.integers("counts", counts, _core.MAX_TESTS, "for test")
        if len(vector) != self.n_tests:
            raise ValueError(
                f"counts must have one entry for each of the {self.n_tests} tests, "
                f"got {len(vector)}"
            )
        return vector

    def names_of(self, items: Items) -> list[str]:
        """The names of some items, or their numbers as text if the design has no names."""
        return [naming.name_of(self._directory.names, item) for item in self._items(items).tolist()]

    def measure(self, items: Items) -> Ints:
        """How many of `items`, given by number or by name, each test holds.

        The counts of disjoint sets add.
        """
        return self._core.measure(self._items(items).view(np.uint64))

    def decode(
        self,
        counts: ArrayLike,
        decoder: Decoder = "deep",
        *,
        effort: Whole | None = None,
        threads: int | None = None,
    ) -> Decoded:
        """The defective items behind one count for each test.

        Args:
            counts: The results of the tests, in order.
            decoder: `"peel"` is the paper's. `"deep"` peels first and, if that stalls, goes on
                with the whole counts.
            effort: A bound on the deep decoder's work, in operations of roughly a nanosecond;
                by default 4e9. Its memory stays below `effort / 16` bytes.
            threads: By default, all cores. The answer does not depend on it.
        """
        return self._decode(self._counts(counts), decoder, effort, threads)[0]

    def decode_many(
        self,
        counts: Iterable[ArrayLike],
        decoder: Decoder = "deep",
        *,
        effort: Whole | None = None,
        threads: int | None = None,
    ) -> list[Decoded]:
        """`decode` for each row of `counts`, in one call that shares the rows among threads.

        >>> design = Design(1000, 10, 2)
        >>> answers = design.decode_many([design.measure([5]), design.measure([6, 7])])
        >>> [answer.items.tolist() for answer in answers]
        [[5], [6, 7]]
        """
        vectors = [np.empty(0, np.int64)]
        for index, row in enumerate(counts):
            try:
                vectors.append(self._counts(row))
            except (TypeError, ValueError) as error:
                raise type(error)(f"row {index}: {error}") from None
        return self._decode(np.concatenate(vectors), decoder, effort, threads)

    def _decode(
        self, counts: Ints, decoder: Decoder, effort: Whole | None, threads: int | None
    ) -> list[Decoded]:
        answers = self._core.decode(counts, decoding(decoder, effort), machine.threads(threads))
        return [
            Decoded(**fields, _names=self._directory.names, _mean_degree=self.mean_degree)
            for fields in answers
        ]

    def tests_of(self, item: int | str) -> Ints:
        """The tests that hold an item, in increasing order."""
        number = self._directory.item(item) if isinstance(item, str) else item
        number = check.integer("item", number, 0, self.n_items - 1)
        return self._core.columns(number, number + 1)[0]

    def pool(self, test: int) -> Ints:
        """The items of a test, in increasing order. A bin may hold up to 2^27 items."""
        test = check.integer("test", test, 0, self.n_tests - 1)
        self._scheme.check_listable("pool()")
        return self._core.pool(test)

    def pool_sizes(self) -> Ints:
        """The number of items in each test. A bin may hold up to 2^27 items."""
        self._scheme.check_listable("pool_sizes()")
        return self._core.pool_sizes()

    def matrix(self) -> "csr_array[np.int64, tuple[int, int]]":
        """The sparse 0/1 matrix, with a row for each test. It may hold about 2^27 ones.

        >>> import numpy as np
        >>> design = Design(100, 5, 2)
        >>> bool((design.matrix() @ (np.arange(100) < 3) == design.measure([0, 1, 2])).all())
        True
        """
        entries = self.n_items * self.tests_per_item
        if entries > _MAX_ENTRIES:
            raise ValueError(
                f"matrix() is limited to 2^27 ones, and this design has about {entries:.3g}; "
                "use tests_of(item) or pool(test)"
            )
        from scipy import sparse

        tests, ends = self._core.columns(0, self.n_items)
        columns = (np.ones_like(tests), tests, np.concatenate([[0], ends]))
        return sparse.csc_array(columns, shape=(self.n_tests, self.n_items)).tocsr()

    def _record(self) -> DesignFile:
        return DesignFile(
            fingerprint=self.fingerprint,
            graph=self._recipe,
            planned_for=self._target,
            names=self._directory.names,
        )

    @classmethod
    def _from_record(cls, record: DesignFile) -> Self:
        design = cls._of(record.graph, record.names, record.planned_for)
        if design.fingerprint != record.fingerprint:
            raise ValueError("it is damaged or was edited: its fingerprint does not match")
        return design

    def save(self, path: storage.StrPath) -> None:
        """Write the design as JSON, atomically."""
        with storage.atomic(path) as file:
            file.write(storage.to_json(self._record()))

    @classmethod
    def load(cls, path: storage.StrPath) -> Self:
        """Read a saved design, and check that it still gives the same tests."""
        try:
            return cls._from_record(records.read(path))
        except ValueError as error:
            raise ValueError(f"cannot load the design {os.fspath(path)}: {error}") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return self._scheme.call()
