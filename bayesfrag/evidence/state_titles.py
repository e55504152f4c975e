"""The names that the tables which were read give their limit states."""

import re
from collections.abc import Sequence

from bayesfrag.capacity.state_names import SEVERITY, bare_name
from bayesfrag.evidence.plan import Plan

_SEVERITY_WORD = re.compile(rf"\b(?:{'|'.join(sorted(SEVERITY, key=len, reverse=True))})\b")


def names_in_plan(plan: Plan) -> tuple[str, ...]:
    """What a table calls its states. Of headers such as "drift_minor" and "drift_severe", that is the last word."""
    if plan.thresholds:
        return ()
    keys = [bare_name(name) for name in plan.states]
    words = [found[0] if (found := _SEVERITY_WORD.search(key)) else "" for key in keys]
    rests = {key.replace(word, "", 1) for key, word in zip(keys, words, strict=True)}
    if all(words) and len(set(words)) == len(words) > 1 and len(rests) == 1:
        return tuple(words)
    is_numbered = all(re.findall(r"[0-9]+", key) == [str(state)] for state, key in enumerate(keys, 1))
    are_distinct = len(set(filter(None, keys))) == len(list(filter(None, keys)))
    return plan.states if are_distinct and not is_numbered else ()


def names_in_plans(plans: Sequence[Plan], n_states: int) -> tuple[str, ...]:
    """The names that some tables give their states, if they agree. Files in format 2 have the names only there."""
    joint: dict[int, str] = {}
    for plan in plans:
        for state, name in enumerate(names_in_plan(plan), 1):
            if name and bare_name(joint.setdefault(state, name)) != bare_name(name):
                return ()
    if max(joint, default=0) > n_states or len(set(map(bare_name, joint.values()))) < len(joint):
        return ()
    return tuple(joint.get(state, "") for state in range(1, n_states + 1))
