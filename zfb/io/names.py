"""What people and programs call their columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from zfb import advice
from zfb.data.subsets import bracketed, plain
from zfb.formats import short

TIME_UNITS = (
    "h|hr|hrs|hour|hours|sec|secs|second|seconds|min|mins|minute|minutes|day|days|week|weeks|"
    "month|months|year|years|cycle|cycles|km|mile|miles|revolutions|operations"
)
_RARER_UNITS = (
    "(?:kilo|mega|k|thousands? (?:of )?|millions? (?:of )?)(?:hours|cycles|miles|revolutions)|"
    "kilomet(?:er|re)s|yrs|flights|landings|actuations"
)
ANY_TIME_UNIT = f"{TIME_UNITS}|{_RARER_UNITS}"
_SPELLINGS = {"hr": "h", "hour": "h", "sec": "s", "second": "s", "minute": "min", "yr": "year"}
_NUMBER_OF = "(?:(?:n|no|num|number|qty|count)(?: of)? |of )?"
_TIME = (
    "t|age|life|lifetime|duration|ttf|time to (?:failure|event)|time on test|"
    "(?:(?:test|censoring|censored|run|running|operating|failure|inspection|survival) )?time"
)

# A role, and the plain forms of the headers that mean it.
_FIRST_NAMES = {
    "time": f"{_TIME}|(?:.* )?t ?i",
    "start": "start|start time|from|interval start|last inspection|last inspected|lower|left",
    "end": "end|end time|to|interval end|upper|right",
    "units": f"n|qty|quantity|count|counts|freq|frequency|sample size|(?:.* )?n i|ni|"
    f"number in state|{_NUMBER_OF}(?:units|samples|items|tested|units tested)",
    "at_risk": f"s|(?:.* )?s i|si|n risk|remaining|{_NUMBER_OF}(?:units )?at ?risk",
    "failures": f"r|(?:.* )?r i|ri|{_NUMBER_OF}(?:failures|fails|defects|defectives|events)|"
    "(?:n|no|num|number|qty|units) failed|failed (?:units|samples)|failure count",
    "failed_by": "(?:.* )?e i|cumulative failures",
    "failed": "(?:is )?(?:failed|failure|fail|event)",
    "censored": "(?:is |right )?(?:censored|suspended|suspension|survived)",
    "status": "status|state|category|result|outcome|censor|censoring|f s|f c|state f or s",
    "group": "group|lot|batch|supplier|plant|site|stage|name",
    "exposure": "exposure|exposure time",
}

# These count only where no column has a first name for the role.
_SECOND_NAMES = {
    "time": "(?:(?:fail|failure|event|exit|suspension|censor|censoring|censored|survival) )?"
    "(?:times?|ages?)|lifetimes|lives|durations|futime|exit|age at exit|mileage|distance|"
    "state end time|time (?:failed|to f or s|in service)|"
    "(?:times?|age|life|mileage|distance) (?:to|at|of) failure(?: or suspension)?",
    "start": "(?:lower|left) (?:bound|time)|time ?1|xl|t ?start",
    "end": "(?:upper|right) (?:bound|time)|time ?2|xr|(?:t ?)?stop|stop time",
    "entry": "(?:late |delayed )?entry|entry (?:age|time)|age at entry|tl|"
    "left truncation(?: age| time)?",
    "truncation": "tr|(?:right|upper) trunc.*",
    "units": f"weights|case weights?|number in group|{_NUMBER_OF}(?:units )?inspected",
    "failures": f"n event|{_NUMBER_OF}(?:cracked|deaths)",
    "survivors": f"n censor|{_NUMBER_OF}(?:survivors|suspensions)|"
    "(?:n|no|num|number|qty)(?: of)? (?:right )?(?:censored|suspended)",
    "failed": "e|observed|event observed|fustat|dead|died|death",
    "status": "cens|f or s|(?:censor|censoring|event|status) (?:code|type|indicator)",
    "group": "subset(?: id)?|(?:group|lot|batch|plant|site) (?:id|no|number|name|code)|"
    "vendor|manufacturer|factory|tester|cohort",
    "mode": "(?:failure |fail )?(?:mode|cause|mechanism)|(?:mode|cause) of failure",
    "installed": "(?:date (?:of )?)?(?:install(?:ed|ation)?|in service|commission(?:ed|ing))"
    "(?: date| on)?|start date|date started",
    "removed": "(?:date (?:of )?)?(?:remov(?:ed|al)|retired|replaced|last seen)(?: date| on)?|"
    "end date|date ended",
    "failure_time": "fail(?:ure|ed)? date|date (?:failed|of failure)|failed on",
}
RATIOS = ("failed/tested", "tested/failed", "passed/tested", "passed/failed")
ROLES = [*{**_FIRST_NAMES, **_SECOND_NAMES}, "survivor_time", "stress", "unit", "value", *RATIOS]
ALIASES = {"count": "units", "event": "failed"}
# These give a role, and also settle a doubt that naming the column alone would leave open.
CONFIRMATIONS = {"age": "time", "sample": "units", "leaving": "units", "new_failures": "failures"}
# If a column is given both roles of a pair, the first is the narrower and holds.
NARROWER = {"exposure": "time", "failed_by": "failures", "at_risk": "units"}
STATUSES = ("failed", "censored", "status")
OUTCOMES = ("failures", "failed_by", *STATUSES)
NO_COLUMN = "none"
_PATTERNS = [
    {role: re.compile(pattern) for role, pattern in names.items()}
    for names in (_FIRST_NAMES, _SECOND_NAMES)
]
_WITH_UNIT = [
    re.compile(rf"(?:(.*?) (?:in )?)??({units})(?: to failure| on test{more})?")
    for units, more in [
        (TIME_UNITS, ""),
        (ANY_TIME_UNIT, "| at failure| to fail| in service"),
    ]
]
_FAILURE_TIME = re.compile(
    rf"\b(to (first )?fail(ure)?|(at|of|until) failure|ttf|(time|date) failed|state end time|"
    rf"fail(ure|ed)? (times?|ages?|date|on|{TIME_UNITS}))\b(?! or)"
)
_SURVIVOR_TIME = re.compile(r"\b(censor(ed|ing)?|suspen(ded|sions?))\b")


@dataclass(frozen=True)
class Dialect:
    """Names that mean something only together. A `?` marks one that may be absent."""

    name: str
    roles: Mapping[str, str]
    codes: Mapping[str, str] = field(default_factory=dict)
    has_exact_times: bool = False  # its counts of failures are not since the time before


_XCN = {"n?": "units", "t?": "truncation"}
_XCN_CODES = {"0": "exact", "1": "censored", "-1": "left", "2": "interval"}
DIALECTS = [
    Dialect("surpyval", {"x": "time", "c": "status", **_XCN}, _XCN_CODES),
    Dialect("surpyval", {"xl": "start", "xr": "end", "c": "status", **_XCN}, _XCN_CODES),
    Dialect("surpyval", {"x": "time", "r": "at_risk", "d": "failures"}, has_exact_times=True),
    Dialect(
        "lifelines",
        {"event at": "time", "observed": "failures", "censored": "survivors", "removed?": "units"},
        has_exact_times=True,
    ),
    Dialect(
        "R's survfit",
        {"time": "time", "n risk": "at_risk", "n event": "failures"},
        has_exact_times=True,
    ),
    Dialect(
        "reliability's XCN",
        {"event time": "time", "censoring code": "status", "number of events?": "units"},
        {"0": "failed", "1": "censored", "r": "censored"},
    ),
    Dialect(
        "reliability's FNRN",
        {
            "failures": "failure_time",
            "number of failures": "failures",
            "right censored?": "survivor_time",
            "number of right censored?": "survivors",
        },
    ),
]


def time_unit(title: str) -> str:
    """Return the unit of time that a header names, if any."""
    trailing = _WITH_UNIT[1].fullmatch(plain(title))
    return bracketed(title) or (trailing[2] if trailing else "")


def stem(unit: str) -> str:
    """One spelling for each unit."""
    singular = unit.lower().removesuffix("s") or unit.lower()
    return _SPELLINGS.get(singular, singular)


@lru_cache(4096, typed=True)
def role_of(cell: object, is_second: bool = False) -> str | None:
    name = plain(cell)
    if name == "t" and re.fullmatch(r"(?:[°º]|deg)? ?[CKF]|℃|℉", bracketed(str(cell))):
        return None  # a temperature
    if trailing := _WITH_UNIT[is_second].fullmatch(name):
        name = trailing[1] or "time"
        if name in ("test", "operating", "running", "run", "service"):
            name = "time"
        elif is_second and name in ("failure", "suspension", "censored"):
            name += " time"
    role = next((r for r, pattern in _PATTERNS[is_second].items() if pattern.fullmatch(name)), None)
    is_share = "%" in str(cell) and role != "group"
    return None if is_share else role


def any_role_of(title: str) -> str | None:
    """By a first name, or else by a second."""
    return role_of(title) or role_of(title, is_second=True)


def says_failed(title: str) -> bool:
    """Whether the header of a time says that its units failed then."""
    return bool(_FAILURE_TIME.search(plain(re.sub(r"[()\[\]]", " ", title))))


def says_survived(title: str) -> bool:
    return bool(_SURVIVOR_TIME.search(plain(title))) and "fail" not in title.lower()


def shown(cell: object) -> str:
    """A cell as a message quotes it."""
    return short(cell) if isinstance(cell, int | float) else repr(str(cell)[:40])


def flag(role: str, name: str = NO_COLUMN) -> str:
    """The option that gives a column a role, or by default leaves the role out."""
    return advice.columns({role: name})
