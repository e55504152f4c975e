"""What a library's ID tells: a FEMA P-58 component's system (Baker et al. 2023, Table 1), or that it is of Hazus."""

import re

# The longest prefix decides. "structural roof" (diaphragms) has no component in the library.
_PREFIXES = {
    "steel": ("B.10.3",),
    "concrete": ("B.10.4",),
    "masonry": ("B.10.5",),
    "cold-formed steel": ("B.10.6",),
    "wood light frame": ("B.10.7",),
    "envelope": ("B.20",),
    "nonstructural roof": ("B.30",),
    "interior": ("C.10", "C.30"),
    "stairs": ("C.20",),
    "conveying": ("D.10",),
    "plumbing": ("D.20",),
    "HVAC": ("D.30", "D.20.22", "D.20.5", "D.20.6"),  # with heating, chilled-water and steam piping
    "fire suppression": ("D.40",),
    "electrical": ("D.50",),
    "contents": ("E.", "F."),
}
# The SimCenter's IDs for Hazus: buildings and ground failure, lifelines, and buildings under wind.
_DESIGN_LEVEL = "(?:PC|LC|MC|HC|VC|SC)"
_HAZUS = re.compile(
    rf"(?:STR|LF)\.(?:[CSW][1-5]|PC[12]|RM[12]|URM|MH)(?:\.[LMH])?\.{_DESIGN_LEVEL}|NSA\.{_DESIGN_LEVEL}|NSD|"
    r"GF\.[HV]\.[SD]|(?:HRD|HTU|HWB)\.G[SF](?:\.[0-9]+)?|PWP\.[BD]\.G[SF]|EP\.[CGS](?:\.[A-Z]{1,2})+|"
    r"(?:[CMS]\.E[CR]B|[MW]\.(?:SF|MUH)|M\.LR[IM]|S\.PMB|MH\.[0-9P]+HUDI*|HUEF\.[A-Z]+)\..+"
)


def is_hazus(component: str) -> bool:
    """Whether an ID is that of a row in one of the Hazus libraries."""
    return bool(_HAZUS.fullmatch(component))


def p58_system(component: str) -> str | None:
    """The system of a P-58 ID, written B.10.31.001 or B1031.001; None for any other name."""
    parts = re.match(r"([A-F])\.?([0-9]{2})\.?([0-9]{2})\.", component)
    dotted = ".".join(parts.groups()) if parts else ""
    found = [(len(p), system) for system, prefixes in _PREFIXES.items() for p in prefixes if dotted.startswith(p)]
    return max(found)[1] if found else None
