"""Every reader and writer. The usual ones are also at the top of the package."""

from typing import TYPE_CHECKING

from bayesfrag.lazy import lazy_names

if TYPE_CHECKING:  # the public names; each is imported on first use
    from bayesfrag.formats.exporting import write_table as write_table
    from bayesfrag.formats.fragilities import read_fragilities as read_fragilities
    from bayesfrag.formats.observations.experts import read_experts as read_experts
    from bayesfrag.formats.openpsa import read_fault_tree as read_fault_tree
    from bayesfrag.formats.openquake.exposure import read_portfolio as read_portfolio
    from bayesfrag.formats.pelicun.repairs import read_repairs as read_repairs
    from bayesfrag.formats.safety import read_safety_classes as read_safety_classes
    from bayesfrag.formats.system_tables import read_system_fragilities as read_system_fragilities

__all__, __getattr__, __dir__ = lazy_names(__name__)
