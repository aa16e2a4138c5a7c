"""How large a formula is, known before the work of expanding it."""

import ast
from contextlib import suppress
from typing import Any

import pandas as pd

from ..errors import InputError
from ..limits import LIMITS, check_limit

# The functions that make a column for each degree or degree of freedom.
EXPANDING = ("poly", "bs", "cr", "cc", "cs")
# The parser works through every ordered choice of factors that a power allows.
MOST_CHOICES = 1_000_000


def check_operators(text: str) -> None:
    """Refuse a product or a power between terms that would take minutes to multiply out."""
    from formulaic.parser.algos.tokenize import tokenize

    factors = set[str]()
    product = set[str]()
    before = ""
    for token in tokenize(text):
        word = token.token
        if before in ("**", "^") and word.isdigit():
            if max(len(factors), 2) ** min(int(word), 64) > MOST_CHOICES:
                raise InputError(
                    f"A power of {word} asks for more interactions than the limit of "
                    f"{LIMITS['coefficients']} coefficients allows. For arithmetic, use I()."
                )
        elif token.kind and token.kind.value in ("name", "python"):
            factors.add(word)
            product = product | {word} if before == "*" else {word}
            check_limit("coefficients", 2 ** len(product))
        before = word


def fewest_columns(factor: ast.expr, scope: dict[str, Any]) -> int:
    """How many columns a factor makes at least. A part that alone has too many is refused."""
    calls = [node for node in ast.walk(factor) if isinstance(node, ast.Call)]
    width = 1
    for call in reversed(calls):  # The innermost first, since the outer ones evaluate them.
        with suppress(Exception):  # The whole formula's evaluation reports it.
            width = 1
            width = _width(call, scope)
        check_limit("coefficients", width)
    return width if calls[:1] == [factor] else 1


def _width(call: ast.Call, scope: dict[str, Any]) -> int:
    def value(node: ast.expr) -> Any:
        return eval(ast.unparse(node), dict(scope))

    name = getattr(call.func, "id", "")
    if name == "C":
        return max(1, int(pd.Series(value(call.args[0])).nunique()) - 1)
    if name in EXPANDING:
        sizes = [*call.args[1:2], *(k.value for k in call.keywords if k.arg in ("degree", "df"))]
        knots = [len(value(k.value)) for k in call.keywords if k.arg == "knots"]
        return int(max([1, *knots, *(value(size) or 1 for size in sizes)]))
    return 1
