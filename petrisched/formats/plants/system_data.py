"""The `[system]` table of a TOML file."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petrisched.errors import ModelError
from petrisched.formats.plants.shop_data import Formulas
from petrisched.formats.shared.toml_document import check_keys
from petrisched.net import MAX_PHASES, Deterministic, Erlang, Uniform
from petrisched.plants import MAX_NESTING, Choice, PhaseType, Product, Stage, System, require_few_stages

SYSTEM_KEYS = ("name", "resources", "products", "open_lots", "constraints", "failures", "setups", "preemptive")
_PRODUCT_KEYS = ("route", "ratio", "limit", "value", "arrivals", "cost", "parts", "lot")
_STAGE_KEYS = ("hold", "use", "time", "name", "batch", "setup")
_TIMES: dict[tuple[str, ...], Any] = {
    ("mean", "erlang"): lambda mean, phases: Erlang(phases, mean),
    ("mean", "cv"): PhaseType.fit,
    ("initial", "generator"): PhaseType,
    ("fixed",): Deterministic,
    ("low", "high"): Uniform,
}


def system_from_data(data: Mapping[str, Any], number: Formulas) -> System:
    for key in (key for key in _PRODUCT_KEYS if key in data):
        raise ModelError(f"{key}: belongs to a product, under [system.products.NAME]")
    check_keys(data, SYSTEM_KEYS)
    if not isinstance(data.get("products"), dict):
        raise ModelError('products: expected a table such as [system.products.A] with route = [["M1", 3], ["M2", 2]]')
    if "resources" not in data:
        raise ModelError("resources: missing; give the units of each under [system.resources], or one number for all")
    for table in ("resources", "products"):
        for key in ("name", "constraints", "preemptive") if isinstance(data[table], dict) else ():
            given = data[table].get(key)
            if isinstance(given, str) or (isinstance(given, list) and all(isinstance(item, str) for item in given)):
                raise ModelError(f"{table}.{key}: belongs under [system], above [system.{table}]")
    products, number = {}, _counting_phases(number)
    for name, given in data["products"].items():
        with _inside(f"products.{name}"):
            products[name] = _product(given if isinstance(given, dict) else {"route": given}, number)
    numbers = {key: number(data[key], key) for key in data.keys() & {"resources", "open_lots"}}
    return System(**{**data, **numbers, **equipment_from_data(data, number), "products": products})


def equipment_from_data(data: Mapping[str, Any], number: Formulas) -> dict[str, Any]:
    """The tables `failures` and `setups`, with their times computed. The plant refuses what is no table."""

    def time(given: Any, place: str) -> Any:
        with _inside(place):
            return _time(given, number)

    for table in ("failures", "setups"):
        for key in ("name", "constraints", "preemptive") if isinstance(data.get(table), dict) else ():
            if isinstance(data[table].get(key), list if table == "setups" else list | str):
                raise ModelError(f"{table}.{key}: belongs above the table of {table}")
    found: dict[str, Any] = {}
    if isinstance(setups := data.get("setups"), dict):
        found["setups"] = {name: time(given, f"setups.{name}") for name, given in setups.items()}
    if isinstance(failures := data.get("failures"), dict):
        found["failures"] = {
            name: {k: time(v, f"failures.{name}.{k}") for k, v in given.items()} if isinstance(given, dict) else given
            for name, given in failures.items()
        }
    return found


def _counting_phases(number: Formulas) -> Formulas:
    """A few bytes ask for a time with a million rates, so the limit has to be checked before each is fitted."""
    phases = 0

    def counting(given: Any, key: str) -> Any:
        nonlocal phases
        value = number(given, key)
        if key == "cv" and isinstance(value, float) and MAX_PHASES**-0.5 <= value < 1:
            require_few_stages(phases := phases + math.floor(value**-2))
        return value

    return counting


@contextmanager
def _inside(place: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None


def _product(table: dict[str, Any], number: Formulas) -> Product:
    for key in table:
        if key in ("failures", "setups", "preemptive"):
            raise ModelError(f"{key}: belongs under [system], above the products")
        if key in ("batch", "setup"):
            raise ModelError(f'{key}: belongs to a stage, as in {{ use = "oven", time = 4, {key} = … }}')
    check_keys(table, _PRODUCT_KEYS)
    if "route" not in table:
        raise ModelError('route: missing; list its steps, such as [["M1", 3], ["M2", 2]]')
    details = {
        key: value if key == "parts" and not isinstance(value, dict) else number(value, key)
        for key, value in table.items()
        if key != "route"
    }
    return Product(_route(table["route"], number, 0), **details)


def _route(given: Any, number: Formulas, depth: int) -> list[Any]:
    if not isinstance(given, list):
        raise ModelError(f"expected a list of steps, not {given!r}")
    steps = []
    for position, step in enumerate(given, 1):
        with _inside(f"step {position}"):
            steps.append(_step(step, number, depth))
    return steps


def _step(given: Any, number: Formulas, depth: int) -> Stage | Choice:
    table = dict(zip(("hold", "time"), given, strict=True)) if _is_pair(given) else given
    if not isinstance(table, dict):
        raise ModelError(f'expected ["M1", 3], {{ hold = "M1", time = 3 }} or {{ choice = [...] }}, not {given!r}')
    check_keys(table, ("choice",) if "choice" in table else (*_STAGE_KEYS, "choice"))
    if "choice" in table:
        return _choice(table["choice"], number, depth + 1)
    if "time" not in table:
        raise ModelError("time: missing; a stage says what it holds or uses, and its time")
    hold, use = (
        number(bundle, key) if isinstance(bundle := table.get(key, []), dict) else bundle for key in ("hold", "use")
    )
    batch, setup = number(table.get("batch", 1), "batch"), table.get("setup")
    family = str(setup) if type(setup) is int else setup
    return Stage(hold, _time(table["time"], number), use=use, name=table.get("name"), batch=batch, setup=family)


def _is_pair(given: Any) -> bool:
    """`[hold, time]`, as opposed to a route of two steps."""
    if not (isinstance(given, list) and len(given) == 2):
        return False
    is_step = isinstance(given[1], list) or (
        isinstance(given[1], dict) and bool(given[1].keys() & {*_STAGE_KEYS, "choice"})
    )
    return isinstance(given[0], str) or not is_step


def _choice(given: Any, number: Formulas, depth: int) -> Choice:
    if not isinstance(given, list) or depth > MAX_NESTING:
        raise ModelError(f"choice: expected a list of alternatives, nested at most {MAX_NESTING} deep")
    alternatives = []
    for position, way in enumerate(given, 1):
        with _inside(f"alternative {position}"):
            alternatives.append(_route([way] if isinstance(way, dict) or _is_pair(way) else way, number, depth))
    return Choice(*alternatives)


def _time(given: Any, number: Formulas) -> Any:
    if not isinstance(given, dict):
        return number(given, "time")
    for keys, make in _TIMES.items():
        if given.keys() == set(keys):
            return make(*(number(given[key], key) for key in keys))
    forms = "; ".join(" and ".join(keys) for keys in _TIMES)
    raise ModelError(f"time: expected a number, or a table with one of: {forms}")
