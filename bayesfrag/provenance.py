"""The versions of the software behind a result."""

import platform
from functools import cache
from importlib import metadata

_PACKAGES = ("bayesfrag", "numpy", "scipy", "xarray", "pandas", "pymc", "nutpie", "arviz", "numba")


@cache
def _installed() -> tuple[tuple[str, str], ...]:
    found = [("python", platform.python_version())]
    for name in _PACKAGES:
        try:
            found.append((name, metadata.version(name)))
        except metadata.PackageNotFoundError:
            found.append((name, "not installed"))
    return tuple(found)


def versions() -> dict[str, str]:
    """Python's version and those of the packages that decide a result, read without importing them."""
    return dict(_installed())
