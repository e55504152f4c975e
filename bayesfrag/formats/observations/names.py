"""What a column's name says of its role. Names are only the first clue: `content` judges the cells."""

import re

from bayesfrag.capacity.units import known_measure
from bayesfrag.formats import vocabulary
from bayesfrag.formats.tables import cells

_NUMBER_OF = vocabulary.NUMBER_OF
_FRACTION_OF = "(?:(?:fraction|share|percent|percentage|pct|proportion)_)"
_NAMES = {
    "capacity": (
        r"capacity|capacities|capacity_(?!units?$|beta$).+|.+_capacity|"
        r".+_at_failure|failure_(?:demand|drift|load)"
    ),
    "censored": r"(?:is_|right_)?censored|run_?out",
    "failed_before": r"left_censored|failed_before",
    "demand": (
        r"(?:(?:max|maximum|peak)_)?(?:demand|im|edp|intensity)(?:_value|_level|_measure)?|"
        rf"{vocabulary.SPECTRAL_ACCELERATION.pattern}"
    ),
    "failed": rf"(?:{_NUMBER_OF}|{_FRACTION_OF})?(?:failed|failures?|fails?|collapse[sd]?|damaged)|outcome",
    "survived": rf"{_NUMBER_OF}?(?:survived|survivors|passed|undamaged)",
    "total": (
        rf"n|{_NUMBER_OF}?(?:total|tested|specimens|trials)|{_NUMBER_OF}(?:gms?|records|"
        r"tests|units|analyses)|total_(?!(?:mass|weight|height|length|area|cost|cycles|time)$).+|count"
    ),
    "distress": r"distress",
    "lower": r"lower(?:_bound)?",
    "upper": r"upper(?:_bound)?",
    "state": vocabulary.STATE.pattern,
    "demand_beta": r"demand_beta|demand_dispersion",
    "unit": vocabulary.UNIT.pattern,
    "measure": vocabulary.MEASURE.pattern,
    "specimen": r"specimen(?:_id|_name|_no|_number)?",
}
NO_VALUE = re.compile(
    r"|column_1|id|no|nr|index|test|name|year|building|system|floor|stor(?:e?y)|type|group|.+_(?:id|no)"
)
# A number of like units; a number of something, which may be bolts or cycles; and a name for one specimen.
UNITS = vocabulary.COUNT
SOME_NUMBER = re.compile(r"(?:n|no|nb|nr|num|number)_.+|.+_count|number|num|frequency")
ATTRIBUTE = re.compile(r".*(?:stor(?:e?y|ie)|floor|bay|span|cycle|bolt|anchor|screw|layer|leaves|year|age\b).*")
ONE_SPECIMEN = re.compile(rf"{vocabulary.RECORD.pattern}|(?:test_unit|sample){vocabulary.TAG}")
ANY_IDENTIFIER = re.compile(r"(?:test_?)?(?:id|name)|test(?:_no|_number)?")
EVENT = re.compile(r"event|(?:event|failure)_(?:observed|indicator|flag)|observed|uncensored")
STATUS = re.compile(
    r".*(?:status|result|outcome|cens|fail|surviv|broke|reached|runout|suspend|intact|lower_bound|qualifier|"
    r"bruch|versag|ergebnis|esito|rottura|falla|fallo|rotura|ruptur|résultat|破坏|破壊|失效).*"
)
MODE = re.compile(r".*(?:mode|type|mechanism|location|cause|art$|modo|tipo).*")
INTENSITY = re.compile(r"(?:.*_)?(?:pg[avd]|sa[0-9a-z]*|im|intensity|demand)(?:_.*)?")
# Cells that hint at a survivor, though not plainly enough to be read so.
SURVIVOR_HINT = re.compile(
    r"nf|dnf|[>*+≥]|>=|right|suspended|integro|intact[oa]?|intakt|unbroken|durchläufer|未破坏|"
    r".*\b(?:surviv|run-? ?out|no fail|not fail|stopped|halted|aborted|(?:actuator|stroke|rig|table) limit).*"
)
ABOUT_DAMAGE = re.compile(r"(?:.*_)?(?:ds|ls|dg|damage|state|grade|limit|severity)(?:_.*)?")
DAMAGE_SEEN = re.compile(r".*(?:crack|spall|yield|buckl|damag|collaps|fail|leak|broke|fell|fractur|crush|ruptur).*")
# What sorts specimens into groups: a usual name for that, or something that they have or that was done to them.
LABEL = re.compile(
    r"(?:.*_)?(?:lab|laboratory|type|group|grp|series|set|batch|lot|dir|direction|axis|side|face|floor|stor(?:e?y|ies|eys)|"
    r"level|site|soil|zone|protocol|loading|material|config|configuration|design|detail|model|system|source|author|"
    r"programm?e?|phase|run|trial|rep|replicate|size|shape|section|mode|orientation|position|location|maker|brand)s?"
    r"(?:_.*)?|(?:has|with|is)_.+|.{3,}ed"
)
ERROR = re.compile(r"(?:.*_)?(?:err|error|uncertainty|sigma|sd|se|std|stdev|tolerance|accuracy|cov)(?:_.*)?")
ENTRY = re.compile(r"(?:.*_)?(?:entry|entered|.?proof.*|preload|truncat.*|screening|acceptance)(?:_.*)?")
WEIGHT = re.compile(r"(?:case_)?(?:weights?|wts?|w)")
NUMBERED_INTENSITY = re.compile(
    r"(?i)(?:intensity|im|stripe|hazard)(?:[ _]level)?[ _]*(?:#|no\.?|nr\.?|number|index|idx|id)|stripe"
)
PERCENT = re.compile(r"(?:.*_)?(?:percent|percentage|pct|perc|prozent|pourcentage|porcentaje|percentuale)(?:_.*)?")
FRACTION = re.compile(r"(?:.*_)?(?:fraction|frac|share|proportion|ratio|rate|probability|prob|p)(?:_.*)?")


def role_of(header: str) -> str | None:
    """The part that a column of this name usually plays."""
    name = cells.split_header(header).name
    found = next((role for role, pattern in _NAMES.items() if re.fullmatch(pattern, cells.key(name))), None)
    return found or ("demand" if known_measure(name) else None)
