"""From the grids of a sweep, as arguments or as TOML, to its points."""

import itertools
import math
import os
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, TypedDict, TypeVar

from qgt._base import charsets, check, storage
from qgt._base.check import Whole
from qgt._design.catalog import scheme_named
from qgt._design.decoders import Decoder
from qgt._design.degree_shares import Degrees
from qgt._design.design import Design
from qgt._design.noise import Noise, parse_noise
from qgt._design.scheme import Scheme
from qgt._design.target import Model
from qgt._simulate.specs import Simulation, simulation
from qgt._studies.kinds import MAX_POINTS, Sweep

Grids: TypeAlias = storage.StrPath | Iterable[Mapping[str, Any]] | None

_T = TypeVar("_T")
_OneOrMore: TypeAlias = _T | Iterable[_T]


class Settings(TypedDict, total=False):
    """The keywords of a sweep."""

    scheme: str
    design: _OneOrMore[Design | storage.StrPath]
    n_items: _OneOrMore[Whole]
    n_defective: _OneOrMore[Whole]
    n_bins: _OneOrMore[Whole]
    n_tests: _OneOrMore[Whole]
    t: _OneOrMore[Whole]
    degrees: _OneOrMore[Degrees | None]
    model: _OneOrMore[Model]
    decoder: _OneOrMore[Decoder | None]
    noise: _OneOrMore[Noise | None]
    trials: Whole
    max_failures: Whole | None
    seed: int
    design_seed: int
    effort: Whole | None
    new_graphs: bool
    end_to_end: bool


_SINGLE = ("trials", "max_failures", "seed", "design_seed", "effort", "new_graphs", "end_to_end")


def _axes(scheme: type[Scheme] | None) -> tuple[str, ...]:
    """The last varies fastest, so that the points of one curve are together.

    With no scheme, the designs are given whole.
    """
    if scheme is None:
        return ("design", "model", "decoder", "noise", "n_defective")
    shape = [name for name in scheme.settings if name != scheme.size_setting]
    return ("n_items", "model", "decoder", "noise", *shape, "n_defective", scheme.size_setting)


def _design(scheme: type[Scheme] | None, point: dict[str, Any]) -> Design:
    """Takes the settings of the design out of `point`."""
    if scheme is None:
        design = point.pop("design")
        return Design.load(design) if isinstance(design, str | os.PathLike) else design
    shape = {key: point.pop(key) for key in scheme.settings if key in point}
    return Design._of(scheme.make(point.pop("n_items"), point.pop("design_seed", 0), **shape))


def _points(grid: dict[str, Any]) -> list[Simulation]:
    scheme = None if "design" in grid else scheme_named(grid.pop("scheme", None))
    allowed = [key for key in _axes(scheme) + _SINGLE if scheme or key != "design_seed"]
    for key in grid:
        kind = f"the scheme {scheme.name!r}" if scheme else "given designs"
        of_what = f"a sweep of {kind}" if key in Settings.__annotations__ else "a sweep"
        check.choice(f"a setting of {of_what}", key, allowed)
    required = ("n_items", "n_defective", *scheme.required) if scheme else ("n_defective",)
    if missing := [key for key in required if key not in grid]:
        raise ValueError(f"a sweep needs {' and '.join(missing)}")
    axes = {key: check.several(key, grid[key]) for key in _axes(scheme) if key in grid}
    check.integer("the number of points", math.prod(map(len, axes.values())), 1, MAX_POINTS)
    points = []
    for values in itertools.product(*axes.values()):
        point = {**grid, **dict(zip(axes, values, strict=True))}
        points.append(simulation(_design(scheme, point), **point))
    return points


def _from_toml(key: str, value: Any) -> Any:
    """TOML has no powers, ranges or numeric keys, so those come as text."""
    if key in ("new_graphs", "end_to_end") and not isinstance(value, bool):
        raise ValueError(f"{key} must be true or false, got {check.show(value)}")
    if key in ("scheme", "design", "model", "decoder") or key not in Settings.__annotations__:
        return value
    if isinstance(value, list):
        return [each for item in value for each in check.several(key, _from_toml(key, item))]
    if key == "noise" and isinstance(value, dict):
        value = ",".join(f"{name}={number}" for name, number in value.items()) or "exact"
    if key == "noise" and isinstance(value, str):
        return parse_noise(value)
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
        read = [{k: _from_toml(k, v) for k, v in (common | grid).items()} for grid in grids]
        for grid in read:
            if "design" in grid:  # A design file is found from the sweep's own folder.
                files = check.several("design", grid["design"])
                grid["design"] = [os.path.join(os.path.dirname(path), file) for file in files]
        return read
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
