"""What a formula may hold if it may have come from anyone: arithmetic, and the functions here."""

import ast
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..errors import InputError
from .formula_names import Aliases

FUNCTIONS = {
    *("C", "I", "bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize"),
    *("contr", "Diff", "Helmert", "Poly", "Sum", "Treatment", "diff", "helmert", "treatment"),
    *("np", "abs", "arctan", "cbrt", "ceil", "clip", "cos", "digitize", "exp", "expm1", "floor"),
    *("log", "log10", "log1p", "log2", "maximum", "minimum", "pi", "power", "round", "sign", "sin"),
    *("sqrt", "square", "tanh", "where", "astype", "between", "isin", "float", "int"),
    *("average", "max", "mean", "median", "min", "percentile", "quantile", "std", "sum", "var"),
}
SYNTAX = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword, ast.Constant),
    *(ast.List, ast.Tuple, ast.Load, ast.operator, ast.unaryop, ast.cmpop),
)
_trusted = ContextVar("trusted", default=True)


@contextmanager
def untrusted() -> Iterator[None]:
    """Within this, a formula with any other code is refused as it is parsed."""
    token = _trusted.set(False)
    try:
        yield
    finally:
        _trusted.reset(token)


def is_trusted() -> bool:
    """Whether the analysis in hand is the user's own."""
    return _trusted.get()


def _is_allowed(node: ast.AST, columns: Iterable[str]) -> bool:
    if isinstance(node, ast.Name):
        return node.id in FUNCTIONS or node.id in columns
    if isinstance(node, ast.Attribute):
        return node.attr in FUNCTIONS
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id in FUNCTIONS
    return isinstance(node, SYNTAX)


def check_code(expressions: Iterable[str], aliases: Aliases) -> None:
    """Refuse the parts of an untrusted formula that are not on the list."""
    for text in () if _trusted.get() else expressions:
        try:
            nodes = ast.walk(ast.parse(text, mode="eval"))
            allowed = all(_is_allowed(node, aliases.of.values()) for node in nodes)
        except SyntaxError:
            allowed = False
        if not allowed:
            raise InputError(
                "Here goldless evaluates only arithmetic and the usual functions, and not "
                f"'{aliases.spelt(text)}'. Put its values in a column of their own, and fit again."
            )
