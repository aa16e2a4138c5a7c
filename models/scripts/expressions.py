"""Formulas in index notation, as in "prevalence[farm[i]] * se ** positive[i]".

The syntax is Python's. A name in square brackets is an index, and positions count from 0. The
functions are `exp`, `log`, `sqrt`, `logit`, `ilogit`, `probit`, `phi`, `loggam`, `logaddexp`,
`min`, `max` and `ifelse`. `sum(formula, index)` and `largest(formula, index)` run over an index.
Within those two, JAGS can only do arithmetic and take logarithms.

A formula holds no text of the user's, but for identifiers that `identifier` has made of it.
"""

import ast
import operator
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

REDUCTIONS = ("sum", "largest")
ARITHMETIC: dict[type, Callable[[int, int], int]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
}
LIKE: dict[type, tuple[type, ...]] = {ast.Add: (ast.Add, ast.Sub), ast.Mult: (ast.Mult, ast.Div)}
LONGEST_NAME = 40


def identifier(text: str) -> str:
    """The nearest name that Python, R and JAGS all take."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = "_".join(re.findall("[A-Za-z0-9]+", plain))[:LONGEST_NAME].rstrip("_")
    return name if name[:1].isalpha() else f"x{name}"


def number(value: float, digits: int = 7) -> str:
    """As all three languages write it."""
    return f"{value + 0.0:.{digits}g}"


def product(factors: Iterable[str]) -> str:
    """Of some formulas, or 1 if there are none."""
    return " * ".join(f"({factor})" for factor in factors) or "1"


def total(terms: Iterable[str]) -> str:
    """Of some formulas, or 0 if there are none."""
    return " + ".join(f"({term})" for term in terms) or "0"


def _without_minus(node: ast.expr) -> ast.expr | None:
    """A term without the minus sign that it begins with, if it has one."""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return node.operand
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
        first = _without_minus(node.left)
        return first and ast.BinOp(first, node.op, node.right)
    return None


def _whole(node: ast.expr) -> int | None:
    if isinstance(node, ast.UnaryOp):
        size = _whole(node.operand)
        return size and -size
    is_whole = isinstance(node, ast.Constant) and isinstance(node.value, int)
    return ast.literal_eval(node) if is_whole else None


class _Simplified(ast.NodeTransformer):
    """Leaves out what a person would not write, such as a factor of 1."""

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        self.generic_visit(node)
        left, right, kind = _whole(node.left), _whole(node.right), type(node.op)
        if left is not None and right is not None and kind in ARITHMETIC:
            return ast.parse(str(ARITHMETIC[kind](left, right)), mode="eval").body
        if kind is ast.Mult and 0 in (left, right):
            return ast.Constant(0)
        if kind is ast.Pow and (right == 0 or left == 1):
            return ast.Constant(1)
        if right == (0 if kind in (ast.Add, ast.Sub) else 1):
            return node.left
        if (kind, left) in ((ast.Add, 0), (ast.Mult, 1)):
            return node.right
        if (kind, left) in ((ast.Sub, 0), (ast.Mult, -1)):
            return _without_minus(node.right) or ast.UnaryOp(ast.USub(), node.right)
        if (kind, right) == (ast.Mult, -1):
            return _without_minus(node.left) or ast.UnaryOp(ast.USub(), node.left)
        if kind is ast.Add and (subtracted := _without_minus(node.right)):
            return ast.BinOp(node.left, ast.Sub(), subtracted)
        inner = node.right
        # a + (b - c) is a + b - c, and a * (b / c) is a * b / c.
        if isinstance(inner, ast.BinOp) and type(inner.op) in LIKE.get(kind, ()):
            first = self.visit(ast.BinOp(node.left, node.op, inner.left))
            return ast.BinOp(first, inner.op, inner.right)
        return node


def parsed(formula: str) -> ast.expr:
    """Its syntax tree."""
    tree: ast.expr = _Simplified().visit(ast.parse(formula, mode="eval")).body
    return tree


def subscripts(node: ast.Subscript) -> list[ast.expr]:
    """What stands between its square brackets."""
    return list(node.slice.elts) if isinstance(node.slice, ast.Tuple) else [node.slice]


def called(node: ast.AST) -> str:
    """The name of the function that a node calls, if it is a call."""
    return ast.unparse(node.func) if isinstance(node, ast.Call) else ""


def names_in(node: ast.AST) -> set[str]:
    """Every variable, function and index, but for an index that is summed over."""
    if isinstance(node, ast.Name):
        return {node.id}
    found = {name for child in ast.iter_child_nodes(node) for name in names_in(child)}
    if isinstance(node, ast.Call) and called(node) in REDUCTIONS:
        found.discard(ast.unparse(node.args[1]))
    return found


def at(formula: str, places: Mapping[Any, str | int]) -> str:
    """A formula with some of its indices replaced, each by a position or by another formula."""
    return re.sub(r"\b[A-Za-z]\w*", lambda word: str(places.get(word[0], word[0])), formula)


def variable_of(reference: str) -> str:
    """The name alone, of a variable with its indices."""
    return reference.partition("[")[0]
