"""Models in Python files. Reading one runs it."""

from __future__ import annotations

import runpy
import sys
import traceback
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path

from petrisched.errors import ModelError, PetrischedError
from petrisched.formats.file_format import FileFormat, Model
from petrisched.formats.source import SourceFile, is_xml


class Python(FileFormat):
    """A Python file that sets `net`, `line`, `system` or `shop`; reading it runs it."""

    name = "python"
    title = "a Python file"
    suffixes = (".py",)
    reads_parameters = True

    def recognizes(self, source: SourceFile) -> bool:
        return self._has_suffix(source.path.name) and not is_xml(source)

    def read(self, source: SourceFile) -> Model:
        return _model_in(source.path, source.parameters)


def _model_in(path: Path, values: Mapping[str, float]) -> Model:
    from petrisched.net import Net
    from petrisched.plants import Fab, Line, Shop, System

    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)  # as for a script, so that it can import its neighbours
    try:
        # What the file prints must not mix with a command's answer.
        with redirect_stdout(sys.stderr):
            names = runpy.run_path(str(path), run_name="petrisched_model")
    except SyntaxError as error:
        raise ModelError(f"{error.filename or path}, line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        cause = str(error) if isinstance(error, PetrischedError) else f"{type(error).__name__}: {error}"
        raise ModelError(f"{path}{f', line {lines[-1]}' if lines else ''}: {cause}") from error
    finally:
        sys.path.remove(folder)

    given = (names.get(name) for name in ("net", "line", "system", "shop"))
    if (model := next((model for model in given if isinstance(model, Net | Line | System | Shop | Fab)), None)) is None:
        raise ModelError(f"{path}: no model here: the file must set `net`, `line`, `system` or `shop` to one")
    if not values:
        return model
    if not isinstance(model, Net):
        raise ModelError(
            f"{path}: a {type(model).__name__} in Python has no parameters to set; use a TOML file with [parameters]"
        )
    try:
        return model.bind(values)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
