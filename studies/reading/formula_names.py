"""The names of columns within a formula's text. A header may hold any character."""

import keyword
import re
from collections.abc import Iterable

from ..errors import InputError

PYTHON_WORDS = {"True", "False", "None", "and", "or", "not", "in", "is", "if", "else", "np"}
CONTRASTS = {"contr", "Sum", "Treatment", "Poly", "Helmert", "Diff"}
# A backtick within a name is doubled.
BACKTICKED = r"`(?:[^`]|``)+`"
STRING = r"'[^']*'|\"[^\"]*\""
WORD = r"(?<![\w.'\"])[^\W\d]\w*(?!\w|\s*(?:\(|=(?!=)))"
NAME = rf"{STRING}|({BACKTICKED}|{WORD})"
ALIAS = r"_column\d+_"


def quoted(name: str) -> str:
    """A column's name as a formula spells it."""
    plain = name.isidentifier() and not keyword.iskeyword(name) and name not in PYTHON_WORDS
    return name if plain else "`" + name.replace("`", "``") + "`"


def unquoted(spelling: str) -> str:
    """The inverse of `quoted`."""
    return spelling[1:-1].replace("``", "`") if spelling.startswith("`") else spelling


def names_in(text: str) -> list[str]:
    """The names that stand for data, in order."""
    found = [name for name in re.findall(NAME, text) if name and name not in PYTHON_WORDS]
    return list(dict.fromkeys(map(unquoted, found)))


def split_formula(formula: str, headers: Iterable[str]) -> tuple[str, str]:
    """What stands before the last '~', and the terms after it with odd headers in backticks."""
    if not isinstance(formula, str):
        raise InputError(f"A formula must be one string, such as 'age + herd', not {formula!r}.")
    headers = sorted(headers, key=len, reverse=True)
    if formula.strip() in headers and not formula.strip().isdigit():
        return "", quoted(formula.strip())
    # A header's own backtick must never pair with one of the formula's, and so expose code.
    odd = [h for h in headers if quoted(h) != h and h not in PYTHON_WORDS and "`" not in h]
    header = "|".join(re.escape(h) for h in odd if re.search(r"[^\W\d]", h)) or "(?!)"
    parts = re.compile(rf"{BACKTICKED}|(?<!\w)({header})(?!\w)|{STRING}|~", re.I)
    start = max((part.end() for part in parts.finditer(formula) if part[0] == "~"), default=0)
    terms = parts.sub(lambda part: quoted(part[1]) if part[1] else part[0], formula[start:])
    return formula[:start].removesuffix("~").strip(), terms.strip()


class Aliases:
    """A plain identifier for each name, so that neither formulaic nor Python parses a header.

    Attributes
    ----------
    text
        The formula, with the aliases in place of the names.
    of
        Each name's alias.
    """

    def __init__(self, text: str) -> None:
        self.of: dict[str, str] = {}
        self._spellings: dict[str, str] = {}
        self.text = re.sub(NAME, self._alias, text)
        self._names = {alias: name for name, alias in self.of.items()}

    def _alias(self, found: re.Match[str]) -> str:
        if not found[1] or keyword.iskeyword(found[1]) or found[1] in PYTHON_WORDS | CONTRASTS:
            return found[0]
        alias = self.of.setdefault(unquoted(found[1]), f"_column{len(self.of)}_")
        # Backticks within code are part of a coefficient's name, even where they are not needed.
        before = re.sub(BACKTICKED, "", found.string[: found.start()])
        if len(re.findall("[({]", before)) > len(re.findall("[)}]", before)):
            self._spellings.setdefault(alias, found[1])
        return alias

    def name(self, alias: str) -> str:
        """The name that an alias stands for."""
        return self._names.get(alias, alias)

    def spelt(self, code: str) -> str:
        """Code as the user wrote it."""
        return re.sub(ALIAS, lambda m: self._spellings.get(m[0]) or quoted(self.name(m[0])), code)
