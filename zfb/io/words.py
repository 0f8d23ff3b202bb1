"""What a header means by its words, whatever their order, plurals or units.

A header has a role if it holds one of the role's key words, and no word that is foreign to it.
"""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

from zfb.data.subsets import bracketed, plain
from zfb.io import names


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_UNIT = "<unit>"  # stands for any unit of time
_FILLERS = _set("of the in at on no num number nr n")
_COMPOUNDS = re.compile(r"\b(read|time|check|test|to) (point|out|date)")
_TOTAL = _set("total tot sum aggregate aggregated")
_CUMULATIVE = _set("cumulative cum cumul accumulated todate")
# Before a unit of time, these name a total over many units, as in "device hours".
_COUNTED = _set("device dev unit drive disk component part piece sample module item socket fleet")
_MACHINES = _set(
    "engine machine pump motor vehicle equipment system asset lamp reactor turbine truck"
)
_MULTIPLES = _set("thousand million k")
_READ_POINT = _set("readpoint readout timepoint checkpoint testpoint")
_IN_USE = _set(
    "test testing stress stressed service operating operation operational run running runtime "
    "uptime use usage power powered field flight life lifetime age"
)
_FAILURES = _set(
    "failure fail failed reject rej rejected defect defective return returned claim rma"
)
_COUNT = _set("count frequency freq quantity qty ss tested sampled population shipped sold")
_SPECIMENS = _set("unit device dut sample specimen piece pc item")
_TRIALS = _set("demand trial attempt shot start")
_THINGS = _SPECIMENS | _TRIALS | _set("part drive test module shipment")
PARTS = _set("part component subsystem assembly subassembly element block module")
_GROUPS = _set("group lot batch supplier plant site stage vendor manufacturer factory cohort")
_SHIPPED = _set(
    "ship shipped shipping shipment sale sold delivery delivered purchase purchased deployed "
    "deployment dispatch dispatched install installed installation commissioning"
)
_OF_A_UNIT = _set("failure fail failed test unit device item component final end event current")

# A role, its key words, and the other words that may go with them. The first that fits counts.
_VOCABULARY = [
    ("installed", _SHIPPED, _set("date")),
    ("failure_time", _FAILURES, _set("date")),
    (
        "time",
        _READ_POINT | _set(f"{_UNIT} time age life lifetime duration mileage odometer runtime"),
        _IN_USE
        | _TOTAL
        | _CUMULATIVE
        | _COUNTED
        | _MACHINES
        | _set("elapsed actual equivalent completed inspection read reading burn exposure count")
        | _set("mm ss removal")
        | _MULTIPLES,
    ),
    ("failed_by", _CUMULATIVE, _FAILURES | _COUNT | _SPECIMENS),
    ("failed", _set("flag indicator has occurred"), _set("failure fail failed event")),
    ("censored", _set("censored suspended suspension"), _set("flag indicator right")),
    (
        "status",
        _set("status state outcome result pass censor censoring"),
        _OF_A_UNIT | _set("censored survival code flag or"),
    ),
    ("failures", _FAILURES, _COUNT | _THINGS | _TOTAL | _set("new observed confirmed warranty to")),
    ("survivors", _set("pass passed survived survivor surviving"), _COUNT | _SPECIMENS),
    ("units", _COUNT | _THINGS, _TOTAL | _set("size started initial fleet stressed")),
    ("group", PARTS, _set("name id type")),
    ("group", _GROUPS, _set("")),
]


def _singular(word: str) -> str:
    if re.fullmatch(names.ANY_TIME_UNIT, word):
        return _UNIT
    word = re.sub("ies$", "y", re.sub("(ch|us)es$", r"\1", word))
    return re.sub("(?<=[^su])s$", "", word) if len(word) > 2 else word


@lru_cache(4096)
def of(title: str) -> frozenset[str]:
    """The words of a header that carry its meaning, those in brackets left out."""
    return frozenset(map(_singular, _COMPOUNDS.sub(r"\1\2", plain(title)).split())) - _FILLERS


def _with_brackets(title: str) -> frozenset[str]:
    return of(re.sub(r"[()\[\]]", " ", unicodedata.normalize("NFKC", title)))


@lru_cache(4096)
def role_of(title: str) -> str | None:
    found = of(title)
    if (found and of(bracketed(title)) == {_UNIT}) or found == {"elapsed"}:
        found |= {_UNIT}
    for role, keys, others in _VOCABULARY if "%" not in title else ():
        if found & keys and found <= keys | others and _is_complete(role, title):
            return role
    return None


def _is_complete(role: str, title: str) -> bool:
    """Whether the words that fit a role are enough for it."""
    found = of(title)
    if role in ("installed", "failure_time"):
        return "date" in found or plain(title).endswith("ed on")
    if role in ("failed_by", "failed"):
        return bool(found & _FAILURES or "event" in found)
    if role == "status":
        return "pass" not in found or "fail" in found
    if role == "units":  # "Devices" counts them, but "Device" and "Device no." name one
        is_plural = bool(found & _THINGS - set(plain(title).split()))
        return is_plural or bool(found & _COUNT) or {"sample", "size"} <= found
    return True


def may_be_time(title: str) -> bool:
    return "time" in (names.role_of(title), names.role_of(title, True), role_of(title))


def sign_of_total(title: str) -> Literal["units", "total", "cumulative"] | None:
    """How the header of a time suggests a total over units, from the plainest way to the least."""
    found = _with_brackets(title)
    if _UNIT in found and found & _COUNTED and "per" not in found:
        return "units"
    if found & _TOTAL:
        return "total"
    return "cumulative" if found & (_CUMULATIVE | _MACHINES) else None


def time_unit(title: str) -> str:
    """As `names.time_unit`, but also right for "Days (total)" and "Time (device hours)"."""
    unit = names.time_unit(title)
    remarks = _TOTAL | _CUMULATIVE | (_COUNTED if _UNIT in of(unit) else _set(""))
    kept = [word for word in re.split("[- ,]+", unit) if word and not of(word) & remarks]
    multiple = [word for word in plain(title).split() if of(word) & _MULTIPLES]
    if multiple and unit and not of(unit) & _MULTIPLES and re.fullmatch(names.TIME_UNITS, unit):
        return f"{multiple[0]} {unit}"
    if not of(unit) & remarks:
        return unit
    return " ".join(kept) or names.time_unit(plain(title))


def says_cumulative(title: str) -> bool:
    return bool(_with_brackets(title) & _CUMULATIVE)


def says_new(title: str) -> bool:
    return bool(_with_brackets(title) & _set("new interval incremental additional"))


def says_read_point(title: str) -> bool:
    return bool(_with_brackets(title) & _READ_POINT)


def says_sample(title: str) -> bool:
    """Whether the header of a count speaks of the units on test."""
    return bool(of(title) & _set("sample sampled ss tested dut stressed test"))


def says_in_use(title: str) -> bool:
    return bool(of(title) & _IN_USE)


def is_time_in_use(title: str) -> bool:
    found = _with_brackets(title)
    is_in_use = says_in_use(title) or {"since", "new"} <= found
    is_other = found & _set("per repair left remaining expected rated design warranty limit mean")
    return is_in_use and bool(found & {_UNIT, "time", "runtime", "life"}) and not is_other


def counts_specimens(title: str) -> bool:
    return says_sample(title) or bool(of(title) & _THINGS)


def counts_trials(title: str) -> bool:
    return bool(of(title) & _TRIALS)


def counts_rows_of_a_list(title: str) -> bool:
    """Beside a status, "Parts" or "Tests" may be what one unit has used or has had."""
    return not of(title) & (_THINGS - _SPECIMENS)


def says_returned(title: str) -> bool:
    return bool(of(title) & _set("return returned claim rma"))
