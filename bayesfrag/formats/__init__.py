"""Every reader and writer. The usual ones are also at the top of the package."""

from typing import TYPE_CHECKING

from bayesfrag.moved import forwarding

if TYPE_CHECKING:  # each is imported on first use
    from bayesfrag.formats.exporting import write_table
    from bayesfrag.formats.observations.experts import read_experts
    from bayesfrag.formats.openpsa import read_fault_tree
    from bayesfrag.formats.openquake.exposure import read_portfolio
    from bayesfrag.formats.pelicun.buildings import read_fragilities
    from bayesfrag.formats.pelicun.repairs import read_repairs
    from bayesfrag.formats.safety import read_safety_classes
    from bayesfrag.formats.system_tables import read_system_fragilities

__all__ = [
    "read_experts",
    "read_fault_tree",
    "read_fragilities",
    "read_portfolio",
    "read_repairs",
    "read_safety_classes",
    "read_system_fragilities",
    "write_table",
]
__getattr__ = forwarding(__name__)


def __dir__() -> list[str]:
    return __all__
