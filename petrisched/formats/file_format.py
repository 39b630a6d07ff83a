"""The table of model formats, and their base class.

Help and recognition import every format's module. Each therefore imports NumPy, which nets and plants need, and any
parser only when it reads or writes.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, ClassVar, TypeAlias

from petrisched._support.registry import Extension, Registry
from petrisched._support.text import listing, unknown
from petrisched.errors import ModelError, PetrischedError

if TYPE_CHECKING:
    from petrisched.formats.source import SourceFile
    from petrisched.net import Net
    from petrisched.plants import Fab, Line, Shop, System

Model: TypeAlias = "Net | Line | System | Shop | Fab"


class _Formats(Registry["FileFormat"]):
    def add(self, cls: type[FileFormat]) -> None:
        if not (_defines(cls, "read") or _defines(cls, "write")):
            raise ModelError(f"the format {cls.__name__} must define read or write")
        if not (isinstance(cls.suffixes, tuple | list) and all(str(end).startswith(".") for end in cls.suffixes)):
            raise ModelError(f'the format {cls.__name__} needs a tuple of suffixes with dots, such as (".arcs",)')
        super().add(cls)


# Where a faulty file resembles several formats, the first of them says what is wrong with it.
FORMATS = _Formats(
    "format",
    "petrisched.formats",
    {
        "pnml": "nets.pnml.Pnml",
        "pipe": "nets.pipe.Pipe",
        "pnpro": "nets.pnpro.Pnpro",
        "timenet": "nets.timenet.Timenet",
        "tina": "nets.tina.Tina",
        "ndr": "nets.ndr.Ndr",
        "lola": "nets.lola.Lola",
        "greatspn": "nets.greatspn.Greatspn",
        "prism": "nets.prism.Prism",
        "prism-ctmc": "nets.prism.PrismChain",
        "prism-ma": "nets.prism.PrismAutomaton",
        "prism-mdp": "nets.prism.PrismDecisionProcess",
        "toml": "plants.toml.Toml",
        "json": "plants.json_shop.JsonShop",
        "flowshop": "plants.rows.flow_shop.FlowShop",
        "jsplib": "plants.rows.jsplib.Jsplib",
        "taillard": "plants.rows.taillard.Taillard",
        "fjsplib": "plants.rows.fjsplib.Fjsplib",
        "sheet": "plants.sheet.Sheet",
        "python": "python.Python",
    },
)


class FileFormat(Extension):
    """A format of model files. Subclass it, define `read`, `write` or both, and decorate the class with `register`.

    `load`, `load_net`, `save` and the commands then know the format. The class is built without arguments, and the
    first line of its docstring describes it in `extensions()`.

    Attributes
    ----------
    name : str
        What `format=`, `--format` and `convert --to` take.
    suffixes : tuple of str
        How the names of its files end, such as `(".arcs",)`. Case does not count.
    title : str
        What messages call such a file, as in "a net in PNML". By default, the name.
    reads_parameters : bool
        Whether `read` applies `source.parameters` itself. By default, they are bound in the net that it returns, and
        refused for a plant.
    """

    suffixes: ClassVar[tuple[str, ...]] = ()
    title: ClassVar[str] = ""
    reads_parameters: ClassVar[bool] = False
    _picks_net: ClassVar[bool] = False
    """Whether `read` answers for `source.net_name`, which then need not be the net's name."""
    _registry = FORMATS

    def recognizes(self, source: SourceFile) -> bool:
        """Whether a file is in this format. By default, whether its name has one of the `suffixes`.

        Files of any kind come here, so be quick and strict. A `ModelError`, as from the `text` of a binary file,
        counts as no. A file that no format recognizes still goes to the one with its suffix.

        Parameters
        ----------
        source
            The file.

        Returns
        -------
        bool
        """
        return self._has_suffix(source.path.name)

    def read(self, source: SourceFile) -> Model | Mapping[str, Model]:
        """The model in a file.

        Parameters
        ----------
        source
            The file.

        Returns
        -------
        Net, Line, System or Shop
            Or a dict of them by name, if a file can hold several. The user picks one with `net_name=` or `--net`.

        Raises
        ------
        ModelError
            With the cause. The file's name is added, and within `source.at_line` the line too.
        """
        raise NotImplementedError

    def write(self, net: Net) -> str | bytes:
        """The content of a file for a net.

        Parameters
        ----------
        net
            The net. A plant has been compiled.

        Returns
        -------
        str or bytes
            Text is saved as UTF-8.

        Raises
        ------
        ModelError
            If the format cannot express the net. No file is written then.
        """
        raise NotImplementedError

    def caveats(self, net: Net) -> Iterable[str]:
        """What `save` warns of after it has written a net, such as details that the file loses.

        Parameters
        ----------
        net
            The net that was written.

        Returns
        -------
        iterable of str
            One sentence for each warning; by default, none.
        """
        return ()

    def _has_suffix(self, name: str) -> bool:
        return any(name.lower().endswith(suffix.lower()) for suffix in self.suffixes)

    def _resembles(self, source: SourceFile) -> bool:
        """Whether to try a file that no format recognizes, which is most often a faulty one."""
        return self._has_suffix(source.path.name)


def _defines(cls: type[FileFormat], method: str) -> bool:
    return getattr(cls, method) is not getattr(FileFormat, method)


def formats_that(method: str, names: Iterable[str] = FORMATS) -> Iterator[FileFormat]:
    """Those that can "read" or "write"."""
    return (FORMATS[name]() for name in names if _defines(FORMATS[name], method))


def format_named(name: object, method: str, kind: str = "format") -> FileFormat:
    key = str(name) if name in FORMATS else str(name).lower()
    if key in FORMATS and _defines(FORMATS[key], method):
        return FORMATS[key]()
    able = [found.name for found in formats_that(method)]
    if key in FORMATS:
        raise ModelError(f"petrisched does not {method} the format {key!r}; choose from {listing(able, len(able))}")
    hint = unknown(kind, name, able)
    raise ModelError(hint.replace(listing(able), listing(able, len(able))))


def described_formats(method: str) -> list[str]:
    """Each format's title and suffixes, for help and messages."""
    return [
        (found.title or found.name) + f" ({', '.join(found.suffixes)})" * bool(found.suffixes)
        for found in formats_that(method)
    ]


@contextmanager
def calling(file_format: FileFormat) -> Iterator[None]:
    """A user's format need not foresee every bad file: whatever it raises becomes one message."""
    try:
        yield
    except Exception as error:
        if file_format.name in FORMATS.built_in or isinstance(error, PetrischedError | MemoryError | RecursionError):
            raise
        raise ModelError(f"the format {file_format.name!r} failed: {type(error).__name__}: {error}") from error
