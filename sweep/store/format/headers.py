"""What a folder says of itself: whether it is a store of ours, and of which sweep.

Other tools rewrite a store's root. `to_zarr(mode="a")` erases its attributes, and a crash can leave
it empty. So the attributes have a second copy, and that one counts.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from sweep.errors import InputError
from sweep.plan.paths import Location
from sweep.store.backends.archives import ZipFolder, is_archive
from sweep.store.backends.folders import Folder, folder_at
from sweep.store.format import layout


@dataclass(frozen=True)
class Header:
    attributes: dict[str, Any]  # empty if a store of format 1 has lost them
    laid_out: bool = True  # false while, or if killed while, the arrays are being made
    root_is_whole: bool = True
    has_identity: bool = False  # the second copy of the attributes
    is_copy: bool = False  # xarray wrote it anew, without the certificates and the empty chunks
    is_moving: bool = False  # all else is then of the wider sweep, which is whole in its own folder


def readable_folder(path: Location) -> Folder:
    return cast(Folder, ZipFolder(cast(Path, path))) if is_archive(path) else folder_at(path)


def read_header(path: Location, folder: Folder | None = None) -> Header | None:
    """None if `path` is neither one of our stores nor a copy of one."""
    try:
        header = _header(folder or readable_folder(path))
        if header and header.is_moving:
            wider = _header(readable_folder(path / layout.WIDER))
            header = replace(wider, is_moving=True) if wider else Header(header.attributes, False)
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if header and (version := header.attributes.get("format_version", 0)) > layout.FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this ratesweep reads "
            f"up to version {layout.FORMAT_VERSION}. Upgrade ratesweep."
        )
    return header


def read_json(folder: Folder, part: str) -> dict[str, Any]:
    """Empty if the file is absent or damaged."""
    try:
        return _table(json.loads(folder.read(part)))
    except PermissionError:
        raise
    except (OSError, ValueError):
        return {}


def metadata_on_disk(folder: Folder) -> dict[str, Any]:
    """That of each array and group below the root, by its path. This walks the whole store."""
    suffix = f"/{layout.METADATA}"
    ours = (part for part, _ in folder.sizes_below("") if not part.startswith(f"{layout.WIDER}/"))
    parts = sorted(part for part in ours if part.endswith(suffix))
    documents = {part.removesuffix(suffix): read_json(folder, part) for part in parts}
    return {path: document for path, document in documents.items() if document}


def _header(folder: Folder) -> Header | None:
    root = read_json(folder, layout.METADATA)
    stated, listed = _ours(root.get("attributes")), _table(root.get("consolidated_metadata"))
    if stated.get("format_version", 0) > layout.FORMAT_VERSION:
        return Header(stated)
    if stated.get(layout.MOVING):
        return Header(stated, is_moving=True)
    arrays = _table(listed.get("metadata"))
    status = _table(arrays.get("status")) or read_json(folder, f"status/{layout.METADATA}")
    digest = _table(status.get("attributes")).get("plan_digest")
    if kept := _ours(read_json(folder, layout.IDENTITY)):
        agrees = stated.get("config") == kept["config"] and stated.keys() >= kept.keys()
        # In the order of a new store's, so that a restored root has the bytes that it had.
        blank = {"format": None, "format_version": None, layout.COMPLETE: 0}
        attributes = blank | kept | (stated if agrees else {})
        laid_out = bool(arrays) or _has_every_axis(folder, kept)
        return Header(attributes, laid_out, agrees and bool(arrays), has_identity=True)
    if not (stated or digest):
        older = _ours(read_json(folder, ".zattrs"))  # as zarr's format 2 keeps them
        return Header(older, is_copy=True) if older else None
    if not stated:
        return Header({}, root_is_whole=False)

    # Xarray gives this attribute to each array of floats that it creates, and we never do.
    first = _table(stated.get("quantity")).get("minimised", "rho")
    array = _table(arrays.get(first)) or read_json(folder, f"{first}/{layout.METADATA}")
    if "_FillValue" in _table(array.get("attributes")):
        return Header(stated, is_copy=True)
    if arrays:
        return Header(stated)
    # A store that has tiles was laid out, whatever has happened to its list of arrays since.
    of_this_plan = digest == layout.digest_of(stated["config"])
    begun = of_this_plan and next(folder.sizes_below("status/c"), None) is not None
    return Header(stated, begun and _has_every_axis(folder, stated), root_is_whole=False)


def _has_every_axis(folder: Folder, attributes: dict[str, Any]) -> bool:
    axes = layout.axes_of(attributes["config"])
    return all(folder.size(f"{axis}/{layout.METADATA}") for axis in axes)


def _ours(attributes: object) -> dict[str, Any]:
    found = _table(attributes)
    shaped = isinstance(found.get("format_version"), int) and found.get("format") == layout.FORMAT
    newer = shaped and found["format_version"] > layout.FORMAT_VERSION
    return found if newer or (shaped and isinstance(found.get("config"), dict)) else {}


def _table(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}
