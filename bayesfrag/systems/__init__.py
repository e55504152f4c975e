"""Systems that fail by their logic: fault trees, and their curves and rates under partly correlated capacities."""

from typing import TYPE_CHECKING

from bayesfrag.lazy import lazy_names

if TYPE_CHECKING:  # the public names; each is imported on first use
    from bayesfrag.systems.assessing import assess as assess
    from bayesfrag.systems.assessing import top_probability as top_probability
    from bayesfrag.systems.logic import all_of as all_of
    from bayesfrag.systems.logic import any_of as any_of
    from bayesfrag.systems.logic import at_least as at_least
    from bayesfrag.systems.logic import not_ as not_

__all__, __getattr__, __dir__ = lazy_names(__name__)
