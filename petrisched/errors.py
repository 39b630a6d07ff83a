"""The exceptions that petrisched raises. Each carries one message that is fit to show a user."""

from __future__ import annotations


class PetrischedError(Exception):
    """The base of every exception that petrisched raises. Its message is fit to show a user."""


class ModelError(PetrischedError, ValueError):
    """A model, a file or an argument is invalid."""


class StructureError(PetrischedError):
    """The net is valid, but lacks a structure that the method needs."""


class UnstableError(StructureError):
    """Parts pile up without end, so there is no long-run work in process or flow time.

    Attributes
    ----------
    resources : tuple of str
        The resources that cannot keep up with the arrivals.
    load : float or None
        The arrivals as a multiple of what they can serve.
    """

    def __init__(self, message: str, resources: tuple[str, ...] = (), load: float | None = None) -> None:
        super().__init__(message)
        self.resources = resources
        self.load = load


class LimitError(PetrischedError):
    """The work would pass a stated limit on size or memory."""


class UnboundedError(LimitError):
    """The net is unbounded: it has infinitely many reachable markings. The attributes are a witness.

    Attributes
    ----------
    prefix : tuple of str
        A firing sequence from the initial marking.
    cycle : tuple of str
        A firing sequence that can then repeat for ever.
    places : tuple of str
        The places to which each round of `cycle` adds tokens.
    """

    def __init__(
        self, message: str, prefix: tuple[str, ...] = (), cycle: tuple[str, ...] = (), places: tuple[str, ...] = ()
    ) -> None:
        super().__init__(message)
        self.prefix = prefix
        self.cycle = cycle
        self.places = places


class MissingExtraError(PetrischedError, ImportError):
    """An optional package is not installed. The message has the command that installs it."""


class SolverError(PetrischedError):
    """A numerical method did not reach the accuracy that was asked for."""


class CellFault(PetrischedError):
    """A cell did not do what its supervisor expected, so no further command was given."""


class UnknownNameError(ModelError, KeyError):
    """A failed look-up by name. It is a KeyError so that mappings keep their protocol."""

    __str__ = Exception.__str__
