"""Signal maps in TOML."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

from petrisched._support.files import PathLike
from petrisched.errors import ModelError
from petrisched.execution import KEYS, MAP_VERSION, NO_HEARTBEAT, SignalMap, check_stations
from petrisched.formats.shared.text import decode, read_bytes
from petrisched.formats.shared.toml_document import check_keys, reading_toml, table_of
from petrisched.plants import Shop

_TABLES = ("occupied", "done", "moves", "robots", "trips")
_REQUIRED = (("coils", "command"), ("coils", "code_bits"), ("inputs", "accepted"), ("inputs", "home"))


def load_signals(path: PathLike, shop: Shop | None = None) -> SignalMap:
    """Reads what `SignalMap.to_toml` writes, and warns if the map has no heartbeat.

    Parameters
    ----------
    path
        A TOML file.
    shop
        If given, a sensor at a station that neither it nor the map's moves know is an error.

    Returns
    -------
    SignalMap
        The wiring, for a `ModbusCell` or a `CellServer`.
    """
    file = Path(path)
    with reading_toml(decode(read_bytes(file), file), file, "signal map", MAP_VERSION) as document:
        check_keys(document, ("version", *KEYS, *_TABLES))
        given: dict[str, Any] = {name: table_of(document, name) for name in _TABLES}
        for name, keys in KEYS.items():
            check_keys(table := table_of(document, name), keys)
            given |= table
        for name, key in _REQUIRED:
            if key not in given:
                raise ModelError(f"{name}: the key {key} is missing from [{name}]")
        signals = SignalMap(**given)
        if shop is not None:
            check_stations(signals, shop)
    if signals.heartbeat is None:
        warnings.warn(f"{file}: {NO_HEARTBEAT}", stacklevel=2)
    return signals
