"""Every reader and writer. The usual ones are also at the top of the package."""

from bayesfrag.formats.buildings import read_fragilities
from bayesfrag.formats.exporting import write_table
from bayesfrag.formats.library import read_repairs
from bayesfrag.formats.observations import read_experts
from bayesfrag.formats.safety import read_safety_classes

__all__ = ["read_experts", "read_fragilities", "read_repairs", "read_safety_classes", "write_table"]
