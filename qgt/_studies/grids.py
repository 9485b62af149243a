"""From the grids of a sweep, as arguments or as TOML, to its points."""

import itertools
import math
import os
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, TypedDict, TypeVar

from qgt._base import charsets, check, storage
from qgt._base.check import Whole
from qgt._design.catalog import USUAL_SCHEME
from qgt._design.decoders import Decoder
from qgt._design.degree_shares import Degrees
from qgt._design.design import Design
from qgt._design.scheme import Scheme
from qgt._design.target import Model
from qgt._simulate.specs import Simulation, simulation
from qgt._studies.kinds import MAX_POINTS, Sweep

Grids: TypeAlias = storage.StrPath | Iterable[Mapping[str, Any]] | None

_T = TypeVar("_T")
_OneOrMore: TypeAlias = _T | Iterable[_T]


class Settings(TypedDict, total=False):
    """The keywords of a sweep."""

    n_items: _OneOrMore[Whole]
    n_defective: _OneOrMore[Whole]
    n_bins: _OneOrMore[Whole]
    t: _OneOrMore[Whole]
    degrees: _OneOrMore[Degrees | None]
    model: _OneOrMore[Model]
    decoder: _OneOrMore[Decoder]
    trials: Whole
    max_failures: Whole | None
    seed: int
    design_seed: int
    effort: Whole | None
    new_graphs: bool
    end_to_end: bool


_SINGLE = ("trials", "max_failures", "seed", "design_seed", "effort", "new_graphs", "end_to_end")


def _axes(scheme: type[Scheme]) -> tuple[str, ...]:
    """The last varies fastest, so that the points of one curve are together."""
    shape = [name for name in scheme.settings if name != scheme.size_setting]
    return ("n_items", "model", "decoder", *shape, "n_defective", scheme.size_setting)


def _points(grid: Mapping[str, Any]) -> list[Simulation]:
    scheme = USUAL_SCHEME
    for key in grid:
        check.choice("a setting of a sweep", key, _axes(scheme) + _SINGLE)
    if missing := [key for key in ("n_items", "n_defective", *scheme.required) if key not in grid]:
        raise ValueError(f"a sweep needs {' and '.join(missing)}")
    axes = {key: check.several(key, grid[key]) for key in _axes(scheme) if key in grid}
    check.integer("the number of points", math.prod(map(len, axes.values())), 1, MAX_POINTS)
    points = []
    for values in itertools.product(*axes.values()):
        point = {**grid, **dict(zip(axes, values, strict=True))}
        shape = {key: point.pop(key) for key in scheme.settings if key in point}
        recipe = scheme.make(point.pop("n_items"), point.pop("design_seed", 0), **shape)
        points.append(simulation(Design._of(recipe), **point))
    return points


def _from_toml(key: str, value: Any) -> Any:
    """TOML has no powers, ranges or numeric keys, so those come as text."""
    if key in ("new_graphs", "end_to_end") and not isinstance(value, bool):
        raise ValueError(f"{key} must be true or false, got {check.show(value)}")
    if key in ("model", "decoder") or key not in Settings.__annotations__:
        return value
    if isinstance(value, list):
        return [each for item in value for each in check.several(key, _from_toml(key, item))]
    if isinstance(value, dict):
        return {check.parse_number(degree): share for degree, share in value.items()}
    if not isinstance(value, str):
        return value
    if key == "degrees":
        return check.parse_degrees(value)
    return check.parse_number(value) if key in _SINGLE else check.parse_numbers(value)


def _read(path: storage.StrPath) -> list[dict[str, Any]]:
    try:
        common = tomllib.loads(charsets.read_text(path))
        check.integer("version", common.pop("version", 1), 1, 1)
        grids = common.pop("grid", [{}])
        if not isinstance(grids, list) or not all(isinstance(grid, dict) for grid in grids):
            raise ValueError("each grid must start with [[grid]]")
        return [{k: _from_toml(k, v) for k, v in (common | grid).items()} for grid in grids]
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"cannot read the sweep {os.fspath(path)}: {error}") from None


def sweep_spec(grids: Grids, settings: Mapping[str, Any]) -> Sweep:
    """Settings override a file, and are the defaults of grids that are given directly."""
    if isinstance(grids, str | os.PathLike):
        merged = [{**grid, **settings} for grid in _read(grids)]
    else:
        merged = [{**settings, **grid} for grid in check.several("grids", grids or {})]
    points: list[Simulation] = []
    for grid in merged:
        try:
            points += _points(grid)
        except TypeError as error:
            # In a file, a value of the wrong type is just a bad value.
            raise (ValueError(error) if isinstance(grids, str | os.PathLike) else error) from None
        check.integer("the number of points", len(points), 1, MAX_POINTS)
    return Sweep(tuple(points))
