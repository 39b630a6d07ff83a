"""One HTML file that tells a result to a reader who knows the plant and not the methods."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING

from petrisched import __version__
from petrisched._support.files import PathLike, write_atomically
from petrisched.errors import ModelError
from petrisched.jobs import Solution
from petrisched.view.reports.markup import Html, tag

if TYPE_CHECKING:
    from petrisched.scheduling import CyclicPlan, Plan

_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
"""


@dataclass(frozen=True, repr=False)
class Report:
    """A page about a result, as `report` returns it. A notebook shows it by itself."""

    _title: str
    _article: str

    @property
    def html(self) -> str:
        """The whole page, as the text of an HTML file."""
        head = f"{_HEAD}{tag('title', self._title)}\n{_styles()}\n</head>"
        return f'{head}\n<body style="margin:0">\n{self._article}\n</body>\n</html>\n'

    def save(self, path: PathLike) -> None:
        """Writes the page to a file.

        Parameters
        ----------
        path
            The HTML file to write.
        """
        write_atomically(path, self.html)

    def _repr_html_(self) -> str:
        return _styles() + self._article

    def __repr__(self) -> str:
        return f"<Report on {self._title!r}: see .html and .save(path)>"


def _styles() -> str:
    return tag(
        "style", Html(resources.files("petrisched.view.reports").joinpath("report.css").read_text(encoding="utf-8"))
    )


def report(result: Solution | Plan | CyclicPlan, path: PathLike | None = None) -> Report:
    """Tells a result in one HTML page, which needs no network and runs no script.

    Parameters
    ----------
    result
        What `solve`, `schedule` or `reschedule` returned.
    path
        A file to save the page to.

    Returns
    -------
    Report

    Examples
    --------
    >>> import petrisched as ps
    >>> "at most 3 parts in stages 1 and 2" in report(ps.solve(ps.load("example:two-station"))).html
    True
    """
    # Each kind loads only what it needs: a plan's chart takes Matplotlib, which is slow to import.
    if isinstance(result, Solution):
        from petrisched.view.reports.solution_report import solution_sections

        title, sections = result.net.name, solution_sections(result)
    else:
        from petrisched.scheduling import CyclicPlan, Plan
        from petrisched.view.reports.cycle_report import cycle_sections
        from petrisched.view.reports.plan_report import plan_sections

        if not isinstance(result, Plan | CyclicPlan):
            raise ModelError(f"report takes what solve, schedule or reschedule returned, not {type(result).__name__}")
        title, sections = (
            result.shop.name,
            plan_sections(result) if isinstance(result, Plan) else cycle_sections(result),
        )
    footer = tag("footer", f"Made by petrisched {__version__}. Times are in the model's own unit.")
    made = Report(title, tag("article.petrisched", tag("h1", title), sections, footer))
    if path is not None:
        made.save(path)
    return made
