"""A script that walks through the structure of an HDF5 file, and fails if that is damaged.

`integrity.py` runs it in a process of its own, which may crash. It imports nothing of ours, so that it starts quickly.
"""

import faulthandler
import math
import sys
from typing import Any

_PATIENCE = 3  # seconds for one group, variable or chunk, which takes a millisecond when whole


def _visit(_: str, item: Any) -> None:
    faulthandler.dump_traceback_later(_PATIENCE, exit=True)  # this ends even a loop within compiled code
    dict(item.attrs)
    if not hasattr(item, "dtype"):
        return
    if item.dtype == object:  # texts lie in the structure; numbers have checksums of their own
        item[()]
    if item.fletcher32:
        # A chunk that has dropped out of the index would be read as fill values, with no complaint.
        for corner in _corners(item):
            faulthandler.dump_traceback_later(_PATIENCE, exit=True)
            item.id.read_direct_chunk(corner)  # raises if the search by which it is read does not find it
            if not item.id.get_chunk_info_by_coord(corner).byte_offset:
                raise ValueError(f"{item.name} lacks a chunk")
    elif item.dtype.kind == "i" and item.ndim == 1 and len(set(item[()].tolist())) < item.size:
        raise ValueError(f"the coordinate {item.name} repeats a value")  # coordinates have no checksums


def _corners(item: Any) -> list[tuple[int, ...]]:
    if not math.prod(item.shape):
        return []
    return [tuple(part.start for part in chunk) for chunk in item.iter_chunks()]


def main(path: str) -> None:
    """Read every attribute and text, and find every chunk."""
    import h5py

    with open(path, "rb") as content:  # noqa: PTH123
        print("started", flush=True)
        faulthandler.dump_traceback_later(_PATIENCE, exit=True)
        with h5py.File(content) as file:
            _visit("/", file)
            file.visititems(_visit)
    faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    main(sys.argv[1])
