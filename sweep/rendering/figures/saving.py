"""Write a figure to a file, or show it in a notebook."""

import warnings
from io import BytesIO
from itertools import count
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from sweep.plan.paths import Location
from sweep.rendering.files import replacing
from sweep.store.backends.folders import folder_at

_SOFTWARE = "ratesweep"


def picture_of(figure: Figure, kind: str, dpi: int = 140) -> bytes:
    picture = BytesIO()
    metadata = {"Software" if kind == "png" else "Creator": _SOFTWARE}
    # Text stays text, so that it can be searched and edited.
    fonts = matplotlib.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42})
    with fonts, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name may be in any script
        figure.savefig(picture, format=kind, dpi=dpi, metadata=metadata)
    return picture.getvalue()


def save(figure: Figure, path: Location) -> None:
    picture = picture_of(figure, path.name.rpartition(".")[2].lower())
    if isinstance(path, Path):
        with replacing(path) as draft:
            draft.write_bytes(picture)
    else:
        folder_at(path.parent).write(path.name, picture)


def path_beside(store: Location) -> Location:
    """The store's name with .png, and a number if a picture that is not ours has that name."""
    stem = store.name.removesuffix(".zarr")
    paths = (store.parent / (f"{stem}-{n}.png" if n > 1 else f"{stem}.png") for n in count(1))
    return next(filter(_is_free_or_ours, paths))


def _is_free_or_ours(path: Location) -> bool:
    try:
        start = folder_at(path.parent).read(path.name)[:200]
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return f"tEXtSoftware\0{_SOFTWARE}".encode() in start


class ShownFigure(Figure):
    """A notebook learns to show matplotlib's own only from pyplot, which we do not load."""

    def _repr_png_(self) -> bytes:
        return picture_of(self, "png", dpi=100)
