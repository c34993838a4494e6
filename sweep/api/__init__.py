"""The public functions. Each imports what it needs when called, so `import sweep` is instant."""

from os import PathLike
from typing import TypeAlias

PathText: TypeAlias = str | PathLike[str]
