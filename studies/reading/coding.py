"""What a cell's text means: positive, negative or missing. A doubtful coding is refused."""

import re
from collections.abc import Mapping

from ..errors import InputError, listing
from ..options import as_names
from ..study import MISSING

BLANKS = frozenset({"", "na", "n/a", ".", "nan", "#n/a", "<na>"})
POSITIVE = {"1", "true", "t", "pos", "positive", "+", "yes", "y"}
NEGATIVE = {"0", "false", "f", "neg", "negative", "-", "no", "n"}
# Beside other spellings, and without its partner, each of these may mean something else.
PARTNERS = {"-": "+", "n": "y", "f": "t", "t": "f"}
UNKNOWN = -2

# The wording of value labels in Stata, SPSS and SAS files.
_FOUND = r"(detected|reactive|infected|diseased|affected|present|(sero-?)?positi\w+|pos|disease)"
LABEL_MEANINGS = {
    0: rf"(not?|non|un)[ -]?{_FOUND}|(sero-?)?negati\w+|absent|healthy|normal",
    1: rf"{_FOUND}|abnormal",
    MISSING: r"missing|unknown|refused|don.?t know|no (answer|result|data)"
    r"|not (done|tested|known|available|applicable|assess\w+|rated|recorded)",
}


def code(text: str) -> str:
    """The spelling by which codes are matched: `1.0`, `1,0` and `1` are the same."""
    word = text.casefold().replace("−", "-").replace("–", "-")
    return re.sub(r"^\+?(-?\d+)(?:[.,]0*|(?:[.,]0*)?e[+-]?0+)$", r"\1", word)


def label_meaning(label: str) -> int:
    """1, 0, MISSING or UNKNOWN."""
    word = " ".join(code(label).split())
    word = re.sub(r"^(?:\d+\s*[.:=-]?\s+|test )(?=[^\W\d])", "", word)
    if word in POSITIVE | NEGATIVE:
        return int(word in POSITIVE)
    found = (value for value, words in LABEL_MEANINGS.items() if re.fullmatch(words, word))
    return MISSING if word in BLANKS else next(found, UNKNOWN)


def missing_codes(given: object) -> tuple[set[str], dict[str, set[str]]]:
    """The codes for every column, and those for chosen columns, from `9,t1=8` or a mapping."""
    if isinstance(given, Mapping):
        return set(), {str(n): set(map(code, as_names(codes))) for n, codes in given.items()}
    everywhere, by_column = set(), dict[str, set[str]]()
    for item in as_names(given):
        column, _, word = item.rpartition("=")
        if column.strip("<>!= "):
            by_column.setdefault(column.strip(), set()).update(map(code, as_names(word)))
        else:
            everywhere.add(code(item))
    return everywhere, by_column


def binary_coding(seen: list[str], positive: set[str]) -> dict[str, int]:
    """The meaning of each word in the result columns, given the words named in --positive."""
    meaning = {"": MISSING} | dict.fromkeys(POSITIVE, 1) | dict.fromkeys(NEGATIVE, 0)
    if not positive:
        if "2" in seen and set(seen) <= {"1", "2"}:
            raise InputError(
                "Results are coded 1 and 2, and either could mean positive. "
                "Say which with --positive 1 or --positive 2."
            )
        return meaning
    if not positive & set(seen):
        raise InputError(
            f"--positive {listing(positive)} matches no result. Found: {listing(seen)}."
        )
    others = [word for word in seen if word not in positive]
    numbered = any(re.fullmatch(r"-?\d+", word) for word in positive)
    # A word keeps its usual meaning only while --positive has not overturned the usual scheme.
    doubtful = [
        w for w in others if w in POSITIVE and (positive & NEGATIVE or (numbered and w == "1"))
    ]
    if len(others) == 1 and (doubtful or others[0] not in POSITIVE - {"1"}):
        meaning[others[0]] = 0
    elif doubtful or (others and not NEGATIVE.intersection(others)):
        raise InputError(
            f"Besides the positive code, the results hold {listing(sorted(others))}, which is "
            "ambiguous. Only one can mean negative: list the rest in --missing or --positive."
        )
    return meaning | dict.fromkeys(positive, 1)


def doubtful_words(words: set[str]) -> list[str]:
    """The words of one column that could be a result or a mark for none."""
    return [
        word
        for word, partner in PARTNERS.items()
        if word in words
        and partner not in words
        and words & (POSITIVE if word in POSITIVE else NEGATIVE) - {word}
    ]
