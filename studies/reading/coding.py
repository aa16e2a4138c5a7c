"""What a cell's text means: positive, negative or missing. A doubtful coding is refused."""

import re
from collections.abc import Container, Mapping

from ..errors import InputError, listing
from ..options import as_names, split_assignment
from ..study import MISSING

BLANKS = frozenset({"", "na", "n/a", ".", "nan", "#n/a", "<na>"})
POSITIVE = {"1", "true", "t", "pos", "positive", "+", "yes", "y"}
NEGATIVE = {"0", "false", "f", "neg", "negative", "-", "no", "n"}
# Beside other spellings, and without its partner, each of these may mean something else.
PARTNERS = {"-": "+", "n": "y", "f": "t", "t": "f"}
UNKNOWN = -2
SIDES = ("negative", "positive")

# The wording of laboratories, and of value labels in Stata, SPSS and SAS files.
_FOUND = (
    r"(detected|reactive|growth|isolated|infected|diseased|affected|present|(sero-?)?positi\w+"
    r"|pos|disease)"
)
LABEL_MEANINGS = {
    0: rf"(not?|non|un)[ _-]?{_FOUND}|(sero-?)?negati\w+|absent|healthy|normal",
    1: rf"{_FOUND}|abnormal",
    MISSING: r"missing|unknown|refused|don.?t know|no (answer|result|data)"
    r"|not (done|tested|known|available|applicable|assess\w+|rated|recorded)",
}
# What a laboratory writes in a column of values when there was no signal.
NO_SIGNAL = (
    r"undet(\.|ermined)?|no[ _-]?(c[tqp]|amp(lification)?|signal)|n\.?d\.?|neg(ative)?"
    r"|(not?|non|un)[ _-]*(detected|detectable|reactive)"
)


def code(text: str) -> str:
    """The spelling by which codes are matched: `1.0`, `1,0` and `1` are the same."""
    word = text.casefold().replace("−", "-").replace("–", "-")
    return re.sub(r"^\+?(-?\d+)(?:[.,]0*|(?:[.,]0*)?e[+-]?0+)$", r"\1", word)


def label_meaning(label: str) -> int:
    """1, 0, MISSING or UNKNOWN. A label may begin with its stored value."""
    word = " ".join(code(label).split())
    return _word_meaning(re.sub(r"^(?:\d+\s*[.:=-]?\s+|test )(?=[^\W\d])", "", word))


def _word_meaning(word: str) -> int:
    word = " ".join(word.split())
    if word in POSITIVE | NEGATIVE:
        return int(word in POSITIVE)
    found = (value for value, words in LABEL_MEANINGS.items() if re.fullmatch(words, word))
    return MISSING if word in BLANKS else next(found, UNKNOWN)


def missing_codes(given: object, columns: Container[str]) -> tuple[set[str], dict[str, set[str]]]:
    """The codes for every column, and those for chosen columns, from `9,t1=8` or a mapping."""
    if isinstance(given, Mapping):
        return set(), {str(n): set(map(code, as_names(codes))) for n, codes in given.items()}
    everywhere = set()
    by_column = dict[str, set[str]]()
    for item in as_names(given):
        column, word = split_assignment(item, columns)
        if column:
            by_column.setdefault(column, set()).update(map(code, as_names(word)))
        else:
            everywhere.add(code(item))
    return everywhere, by_column


def binary_coding(seen: list[str], positive: set[str], negative: set[str]) -> dict[str, int]:
    """The meaning of each word that was `seen`, given those in --positive and --negative."""
    if both := positive & negative:
        raise InputError(f"{listing(sorted(both))} is in both --positive and --negative.")
    usual = {word: _word_meaning(word) for word in (*seen, *positive, *negative)}
    meaning = {word: usual[word] for word in seen if usual[word] in (0, 1)} | {"": MISSING}
    named = dict.fromkeys(positive, 1) | dict.fromkeys(negative, 0)
    if not named:
        if "2" in seen and set(seen) <= {"1", "2"}:
            raise InputError(
                "Results are coded 1 and 2, and either could mean positive. "
                "Say which with --positive 1 or --positive 2."
            )
        return meaning

    others = [word for word in seen if word not in named]
    overturned = any(usual[word] == 1 - value for word, value in named.items())
    numbered = any(re.fullmatch(r"-?\d+", word) for word in named)
    if positive and negative:
        # A word keeps its usual meaning only while the flags have not overturned the usual scheme.
        doubtful = [word for word in others if overturned or (numbered and word in ("0", "1"))]
        return {w: value for w, value in meaning.items() if w not in doubtful} | named

    side = int(bool(positive))
    flag = SIDES[side]
    opposite = SIDES[1 - side]
    if len(others) == len(seen):
        if all(usual[w] == side for w in named) and all(usual[w] == 1 - side for w in seen):
            return meaning  # A survey may have no positives, or no negatives.
        raise InputError(
            f"--{flag} {listing(named)} matches no result. Found: {listing(seen)}. If every "
            f"result is {opposite}, give --{opposite} too."
        )
    alike = [word for word in others if usual[word] == side]
    doubtful = [word for word in alike if overturned or (numbered and word == str(side))]
    plainly_alike = (NEGATIVE, POSITIVE)[side] - {str(side)}
    if len(others) == 1 and (doubtful or others[0] not in plainly_alike):
        meaning[others[0]] = 1 - side
    elif doubtful or (others and all(usual[word] != 1 - side for word in others)):
        raise InputError(
            f"Besides the {flag} code, the results hold {listing(sorted(others))}, which is "
            f"ambiguous. List each in --{opposite}, --missing or --{flag}."
        )
    return meaning | named


def doubtful_words(words: set[str]) -> list[str]:
    """The words of one column that could be a result or a mark for none."""
    return [
        word
        for word, partner in PARTNERS.items()
        if word in words
        and partner not in words
        and words & (POSITIVE if word in POSITIVE else NEGATIVE) - {word}
    ]
