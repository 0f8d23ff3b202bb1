"""What several test files share."""

import re
from decimal import Decimal
from pathlib import Path

import pytest

import zfb

WARNINGS_PAGE = Path(__file__).parents[1] / "docs" / "warnings.md"
CODES = re.findall(r"^\| `([a-z-]+)` \|", WARNINGS_PAGE.read_text(), re.M)


def warned(source, *codes):
    """The warnings with any of these codes: of an answer, its JSON, or a record of raised ones."""
    assert codes and set(codes) <= set(CODES), codes  # or `not warned(...)` could never fail
    if isinstance(source, dict):
        pairs = zip(source["warning_codes"], source["warnings"], strict=True)
    elif hasattr(source, "warnings"):
        pairs = ((notice.code, notice) for notice in source.warnings)
    else:
        ours = (one.message.args[0] for one in source if one.category is zfb.ZfbWarning)
        pairs = ((notice.code, notice) for notice in ours)
    return [text for code, text in pairs if code in codes]


def noted(result, words):
    """The footnotes that hold these words."""
    return [note for note in result.to_dict()["footnotes"] if words in note]


def printed(text):
    """The numbers in `text`, each good to half a unit in its last digit."""
    return [
        pytest.approx(float(word), abs=0.5001 * 10.0 ** Decimal(word).as_tuple().exponent)
        for word in text.split()
    ]


def failure_probabilities(result):
    return result.summary().failure_probability.tolist()


def assert_clean(fit, ess=1000):
    check = fit.check()
    assert check.passed, check.message
    assert check.max_z is not None
    assert check.divergences == 0
    assert check.max_r_hat <= 1.01
    assert check.min_ess_bulk >= ess


def lives(data):
    """Units by (start, end), and by entry where it is late."""
    rows = zip(data.start, data.end, data.entry, data.count, strict=True)
    return {(s, e, entry) if entry else (s, e): n for s, e, entry, n in rows if n}
