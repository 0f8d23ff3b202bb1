"""Rewrite the tables of qualification reports with one reading a row, and one number a cell."""

import re
from dataclasses import replace

from zfb import advice
from zfb.data.subsets import plain
from zfb.errors import InputError
from zfb.formats import short
from zfb.io import cells, headers, names, words
from zfb.io.headers import Chosen
from zfb.io.sheet import HEAD_ROWS, Cell, Row, Sheet, cell_at

_OF_A_LONG_TABLE = {"time", "start", "exposure", "failures", "failed", "censored"}
_PUNCTUATION = re.compile(r"(?<=\d),(?=\d{3})|[()\[\]]")
_REMARK = r"(?: ?(?:[*†‡]+|[(\[]\w{1,6}[)\]]|(?i:pass|fail)(?:ed)?))?"  # such as a footnote's mark
_RATIO = re.compile(rf"(\d[\d,]*) ?(?:/| of | out of ) ?(\d[\d,]*){_REMARK}", re.A)
_FEW_OF_A_SAMPLE = re.compile(r"\d ?/ ?([4-8]\d|\d{3})")
_ABOUT_RESULTS = re.compile(r"result|outcome|status|fail|rej|defect|pass|\bss\b")
_SIDES = {
    "failed": r"\b(f|fail\w*|rej\w*|defect\w*|bad|ng)\b",
    "passed": r"\b(p|pass\w*|good|ok|surviv\w*|acc\w*)\b",
    "tested": r"\b(n|ss|sample\w*|size|total|tested|qty|quantity|units?|devices?)\b",
}
_READ_POINT = re.compile(
    rf"(?:(?:fail\w*|rej\w*|defects?|results?)(?: at| after)? )?(?:t ?)?(\d+) ?"
    rf"({names.TIME_UNITS}|cyc)?(?: (?:fail\w*|rej\w*|results?))?"
)


def unfold_read_points(sheet: Sheet, chosen: Chosen) -> Sheet:
    """Turn a column for each read point into a row for each. Any other table stays as it is."""
    head = sheet.rows[:HEAD_ROWS]
    for index, header in enumerate(head):
        points, unit = _read_points(header)
        body = [row for row in head[index + 1 :] if headers.has_number(row)] if points else []
        if not body:
            continue
        roles = headers.roles_in(header, chosen, points)
        sizes = roles.positions.get("units", [])
        are_ratios = any(_RATIO.fullmatch(str(cell_at(row, p))) for row in body for p in points)
        is_sized = sizes and cells.is_number(cell_at(body[0], sizes[0]))
        is_long = (roles.positions.keys() - roles.by_second_name) & _OF_A_LONG_TABLE
        if (are_ratios or is_sized) and not is_long:
            summaries = {p for role in names.OUTCOMES for p in roles.positions.get(role, ())}
            summaries |= {p for p, c in enumerate(header) if words.sign_of_total(str(c)) == "total"}
            kept = [p for p in range(len(header)) if p not in {*points, *summaries} - {*sizes}]
            titles: Row = [f"Read point ({unit})" if unit else "Read point"]
            titles.append("Result" if are_ratios else "Failures")
            long = _one_reading_a_row(sheet, index, points, kept, titles)
            if not are_ratios:
                _refuse_survivors(long.rows, kept.index(sizes[0]))
            return long
    return sheet


def _one_reading_a_row(
    sheet: Sheet, index: int, points: dict[int, float], kept: list[int], titles: Row
) -> Sheet:
    header = sheet.rows[index]
    rows, numbers = [[*(header[p] for p in kept), *titles]], [sheet.numbers[index]]
    for row, number in zip(sheet.rows[index + 1 :], sheet.numbers[index + 1 :], strict=True):
        for position, time in points.items() if row != header and headers.has_number(row) else ():
            if not cells.is_missing(cell := cell_at(row, position)):
                rows.append([*(cell_at(row, p) for p in kept), time, cell])
                numbers.append(number)
    if left_out := [repr(c) for p, c in enumerate(header) if p not in (*kept, *points)]:
        sheet.notes.append(f"left out {', '.join(left_out)}")
    merged = {new: sheet.merged.get(old, set()) for new, old in enumerate(kept)}
    merged[len(kept) + 1] = {line for p in points for line in sheet.merged.get(p, ())}
    layout = "read points in columns"
    return replace(sheet, rows=rows, numbers=numbers, merged=merged, layout=layout)


def _read_points(row: Row) -> tuple[dict[int, float], str]:
    """The time at the head of each column, in rising order, if this row has several; and a unit."""
    texts = (cell if isinstance(cell, str) else short(cell) for cell in row[: headers.WIDEST])
    matches = (_READ_POINT.fullmatch(plain(_PUNCTUATION.sub("", text))) for text in texts)
    found = {position: match for position, match in enumerate(matches) if match}
    times = {p: float(found[p][1]) for p in sorted(found, key=lambda p: float(found[p][1]))}
    units = [match[2] for match in found.values() if match[2]]
    are_distinct = 1 < len(set(times.values())) == len(times)
    if not are_distinct or len(set(map(names.stem, units))) > 1:
        return {}, ""
    return times, units[0] if units else ""


def _refuse_survivors(rows: list[Row], size: int) -> None:
    first = rows[min(1, len(rows) - 1)]
    if (cells.any_reading(first[-1]) or 0) > (cells.any_reading(first[size]) or 0) / 2 > 0:
        raise InputError(
            "the columns of the read points must count failures, and these seem to count the "
            "units that passed. Write each cell as failures over units, as in 1/77."
        )


def split_results(sheet: Sheet, chosen: Chosen) -> Sheet:
    """Turn a column of results such as 0/77 into one of failures and one of sample sizes."""
    head = sheet.rows[:HEAD_ROWS]
    first_rows: dict[int, int] = {}
    for index, row in enumerate(head):
        for position, cell in enumerate(row[: headers.WIDEST]):
            if isinstance(cell, str) and _RATIO.fullmatch(cell):
                first_rows.setdefault(position, index)
    for position, first in first_rows.items():
        titled = [i for i in range(first) if not cells.is_missing(cell_at(head[i], position))]
        if titled and _holds_results(head[titled[-1] :], position, chosen):
            return _split(sheet, titled[-1], position, chosen)
    return sheet


def _roles_chosen(header: Row, position: int, chosen: Chosen) -> list[str]:
    titles = str(header[position]).casefold(), f"column {position + 1}"
    return [role for role, name in chosen.items() if name.casefold() in titles]


def _holds_results(head: list[Row], position: int, chosen: Chosen) -> bool:
    """A date code such as 12/23 or conditions such as 85/85 are no results."""
    header, *body = head
    if given := _roles_chosen(header, position, chosen):
        return given[0] in (*names.OUTCOMES, *names.RATIOS)
    others = headers.roles_in(header, chosen, [position])
    if others.positions.keys() & {"failures", "failed_by", "failed", "censored", "start"}:
        return False
    pairs = filter(None, (_RATIO.fullmatch(str(cell_at(row, position))) for row in body))
    is_no_date = any("0" in pair.groups() or _FEW_OF_A_SAMPLE.fullmatch(pair[0]) for pair in pairs)
    is_named = _ABOUT_RESULTS.search(str(header[position]).lower())
    return bool(is_named or (is_no_date and "status" not in others.positions))


def _split(sheet: Sheet, index: int, position: int, chosen: Chosen) -> Sheet:
    header, title = sheet.rows[index], str(sheet.rows[index][position])
    body = [i for i in range(index + 1, len(sheet.rows)) if sheet.rows[i] != header]
    pairs = {}
    for i in body:
        if (cell := cell_at(sheet.rows[i], position)) in ("", "-"):
            continue  # a row of units or of totals, or else a gap that is refused later
        if not (found := _RATIO.fullmatch(str(cell))):
            raise InputError(
                f"{sheet.place} {sheet.numbers[i]}: {names.shown(cell)} in {title!r} is not a "
                "result such as 1/77. Correct it. A spreadsheet program may have changed it to a "
                "date."
            )
        pairs[i] = [float(side.replace(",", "")) for side in found.groups()]
    given = _roles_chosen(header, position, chosen)
    order = next((r for r in given if r in names.RATIOS), None) or _order(title, [*pairs.values()])
    sheet.notes.append(f"{title!r} is {order}")
    others = headers.roles_in(header, chosen, [position])
    sizes = others.positions.get("units") or others.positions.get("at_risk")
    is_cumulative = "failed_by" in given or words.says_cumulative(title)
    width = max(len(sheet.rows[i]) for i in (index, *body))

    def rewritten(row: Row, failures: Cell, size: Cell) -> Row:
        row = [*row, *[""] * (width - len(row)), *[size] * (not sizes)]
        row[position] = failures
        return row

    rows = [
        rewritten(header, "Cumulative failures" if is_cumulative else "Failures", "Sample size")
    ]
    for i in body:
        if (pair := pairs.get(i)) is None:
            rows.append(rewritten(sheet.rows[i], "", ""))
            continue
        sides = dict(zip(order.split("/"), pair, strict=True))
        tested = sides.get("tested", sum(pair))
        failed = sides.get("failed", tested - sides.get("passed", 0))
        if sizes and tested not in (
            cells.reading(cell_at(sheet.rows[i], sizes[0]), m) for m in ".,"
        ):
            raise InputError(
                f"{sheet.place} {sheet.numbers[i]}: {title!r} gives {tested:g} units, but "
                f"{header[sizes[0]]!r} gives another number. Correct one, or delete that column."
            )
        rows.append(rewritten(sheet.rows[i], failed, tested))
    numbers = [sheet.numbers[i] for i in (index, *body)]
    return replace(sheet, rows=rows, numbers=numbers, roles_used={*sheet.roles_used, *given})


def _order(title: str, pairs: list[list[float]]) -> str:
    """What stands on each side of the stroke: by the header, or else by the numbers."""
    text = title.lower().replace("_", " ")
    places = {side: m.start() for side, word in _SIDES.items() if (m := re.search(word, text))}
    named = sorted(places, key=places.__getitem__)
    if "/".join(named) in names.RATIOS:
        return "/".join(named)
    left, right = (sum(side) for side in zip(*pairs, strict=True))
    is_share = all(a <= b for a, b in pairs)
    if is_share and named in (["failed"], ["passed"]):
        return f"{named[0]}/tested"
    if is_share and left <= right / 2:
        return "failed/tested"
    if right == 0:
        return "tested/failed"
    orders = ("failed/tested", "passed/tested") if is_share else ("tested/failed", "passed/failed")
    first, second = (advice.columns({order: title}) for order in orders)
    raise InputError(
        f"{title!r} could hold {orders[0]} or {orders[1]}. For {orders[0]}, add {first}. For "
        f"{orders[1]}, add {second}."
    )
