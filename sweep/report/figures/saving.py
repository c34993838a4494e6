"""Write a figure to a file."""

import warnings
from itertools import count
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from sweep.report.files import replacing

_SOFTWARE = "ratesweep"


def save(figure: Figure, path: Path) -> None:
    kind = path.suffix.lower()[1:]
    metadata = {"Software" if kind == "png" else "Creator": _SOFTWARE}
    # Text stays text, so that it can be searched and edited.
    fonts = matplotlib.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42})
    with replacing(path) as draft, fonts, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name may be in any script
        figure.savefig(draft, format=kind, dpi=140, metadata=metadata)


def path_beside(store: Path) -> Path:
    """The store's name with .png, and a number if a picture that is not ours has that name."""
    stem = store.name.removesuffix(".zarr")
    paths = (store.with_name(f"{stem}-{n}.png" if n > 1 else f"{stem}.png") for n in count(1))
    return next(path for path in paths if not path.exists() or _is_ours(path))


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return f"tEXtSoftware\0{_SOFTWARE}".encode() in file.read(200)
