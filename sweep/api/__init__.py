"""One file for each public function, with its work in it."""

from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

from sweep.lazy import lazy_module
from sweep.results import display

if TYPE_CHECKING:
    from sweep.rendering import frames, notebook
else:
    frames = lazy_module("sweep.rendering.frames")
    notebook = lazy_module("sweep.rendering.notebook")

PathText: TypeAlias = str | PathLike[str]

display.render_with(
    html=lambda result: notebook.html_of(result),
    latex=lambda result: notebook.latex_of(result),
    pandas=lambda result: frames.frame_of(result),
)
