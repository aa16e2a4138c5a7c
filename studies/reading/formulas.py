"""A formula as a fixed function of one row. What it needs of other rows, it learns once."""

import ast
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, Notice, listing
from ..limits import LIMITS, check_limit
from ..quiet import quietly, strictly
from ..study import Array
from .formula_names import ALIAS, Aliases, names_in, quoted
from .formula_safety import check_code
from .formula_size import check_operators, fewest_columns

WAY_OUT = (
    "Put its values in a column of their own, or write the numbers out, as in I(age - 40) or "
    "I(age > 65)."
)


@contextmanager
def _evaluating(aliases: Aliases) -> Iterator[None]:
    from formulaic.errors import DataMismatchWarning

    try:
        with quietly(), strictly(DataMismatchWarning), np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # A formula is code, and can fail in any way.
        reason = (str(error).splitlines() or [type(error).__name__])[0]
        if lost := re.search(r"outside of the nominated levels.*?\{(.*)\}", str(error)):
            levels = re.sub(r"np\.\w+\((.*?)\)", r"\1", lost[1])
            levels = re.sub(r"(?<=\d)\.0\b", "", levels)
            raise InputError(
                f"The formula leaves out the level {levels}, which the data hold. List every "
                "level in levels=[...], or remove those rows."
            ) from None
        raise InputError(f"Cannot evaluate the formula: {aliases.spelt(reason)}") from None


def _terms(text: str, aliases: Aliases) -> list[Any]:
    from formulaic import Formula as Parsed
    from formulaic import SimpleFormula

    with _evaluating(aliases):
        check_operators(text)
        parsed = Parsed(text)
    if not isinstance(parsed, SimpleFormula):
        raise InputError(
            f"The formula '{aliases.spelt(text)}' has several parts, and '|' means nothing here. "
            "Join terms with +, as in age + farm."
        )
    return list(parsed)


def _scope(rows: pd.DataFrame) -> dict[str, Any]:
    """All that a formula's code can see."""
    from formulaic.transforms import TRANSFORMS

    return {**TRANSFORMS, **dict(rows.items())}


class Formula:
    """Parsed text. `learn` makes it a function of single rows.

    Within it every column goes by its alias. Its arguments and its `terms` have the names.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.aliases = Aliases(text)
        self._terms = _terms(self.aliases.text, self.aliases)
        factors = [factor for term in self._terms for factor in term.factors]
        self._bare = {f.expr for f in factors if f.eval_method.value == "lookup"}
        self._code = {f.expr for f in factors if f.eval_method.value == "python"}
        check_code(self._code, self.aliases)
        self._constants: dict[str, Any] = {}
        self._spellings: dict[str, str] = {}
        self._spec: Any = None
        self.terms: tuple[str, ...] = ()
        self._refuse_idle_operators()
        used = set(map(self.aliases.name, self._bare.union(*map(names_in, self._code))))
        if lost := [name for name in names_in(text) if name not in used]:
            raise InputError(
                f"The formula '{text}' loses {listing(lost)}, since '-' removes a term. For "
                "arithmetic, use I(), as in I(age - onset)."
            )

    @property
    def learns(self) -> bool:
        """Whether it took a mean, a knot or the like from the subjects."""
        states = [s for name, s in self._spec.transform_state.items() if not name.startswith("C(")]
        return bool(self._constants or any(states))

    def _uses(self, name: str) -> list[str]:
        """The expressions that a column enters, with _ in its place."""
        alias = self.aliases.of.get(name, name)
        return [re.sub(rf"\b{alias}\b", "_", c) for c in self._code if alias in names_in(c)]

    def declares_factor(self, name: str) -> bool:
        """Whether the column stands alone inside C()."""
        return any(code.startswith(("C(_)", "C(_,")) for code in self._uses(name))

    def computes_with(self, name: str) -> bool:
        """Whether the column enters any expression but C(name)."""
        return any(not code.startswith(("C(_)", "C(_,")) for code in self._uses(name))

    def takes_any_order(self, name: str) -> bool:
        """Whether a factor's order only chooses its reference level, as it does by default."""
        return set(self._uses(name)) <= {"C(_)"}

    def only_interacts(self, name: str) -> bool:
        """Whether the column stands bare in interactions, and in no term of its own."""
        alias = self.aliases.of.get(name, name)
        sizes = [len(t.factors) for t in self._terms if alias in [f.expr for f in t.factors]]
        return min(sizes, default=1) > 1

    def _operators(self) -> Iterator[tuple[Any, Any, Any]]:
        from formulaic.parser.algos.tokenize import tokenize

        tokens = list(tokenize(self.aliases.text))
        return zip(tokens, tokens[1:], tokens[2:], strict=False)

    def _refuse_idle_operators(self) -> None:
        """Between terms, a power or a product asks for interactions, of which a column has none."""
        for left, operator, right in self._operators():
            power = operator.token in ("**", "^")
            if power:
                text = self.aliases.text
                without = text[: operator.source_start] + text[right.source_end + 1 :]
                idle = set(_terms(without, self.aliases)) == set(self._terms)
            else:
                idle = operator.token in ("*", ":") and left.token == right.token
            if idle:
                name = self.aliases.spelt(left.token) if left.token != ")" else "x"
                raise InputError(
                    f"In a formula, '{operator.token}' makes interactions, so it does nothing in "
                    f"'{self.text}'. For a power, write I({name}**{right.token if power else 2})."
                )

    def ratio_warnings(self, numeric: list[str]) -> list[Notice]:
        """Warn where '/' stands between two numbers."""
        ratios = [
            (quoted(self.aliases.name(a.token)), quoted(self.aliases.name(b.token)))
            for a, operator, b in self._operators()
            if operator.token == "/"
            and {self.aliases.name(a.token), self.aliases.name(b.token)} <= set(numeric)
        ]
        return [
            Notice(
                "formula", f"{a}/{b} is read as {a} + {a}:{b}.", f"For a ratio, write I({a} / {b})."
            )
            for a, b in ratios
        ]

    def learn(self, distinct: pd.DataFrame, counts: Array) -> None:
        """Fix every mean, SD, quantile and knot at its value among the subjects."""
        from formulaic import Formula as Parsed
        from formulaic import model_matrix
        from formulaic.parser.types import Factor, Term

        distinct = distinct.rename(columns=self.aliases.of)
        check_limit("coefficients", self._fewest_columns(distinct))
        too_many = counts.sum() > LIMITS["rows"]
        repeats = counts.astype(int) if self._code and not too_many else np.ones(len(counts), int)
        subjects = distinct.loc[distinct.index.repeat(repeats)].reset_index(drop=True)
        with _evaluating(self.aliases):
            frozen = {code: self._freeze(code, subjects) for code in self._code}
            terms = [
                Term(
                    Factor(frozen.get(f.expr, f.expr), eval_method=f.eval_method) for f in t.factors
                )
                for t in self._terms
            ]
            matrix = model_matrix(
                Parsed(terms, _ordering="none"),
                subjects,
                context=self._constants,
                na_action="ignore",
            )
        self._spec = matrix.model_spec
        self.terms = tuple(map(self._term_name, matrix.columns))
        if too_many and self.learns:
            raise InputError(
                f"'{self.text}' cannot learn from more than {LIMITS['rows']:,} subjects. {WAY_OUT}"
            )
        if self._code:
            self._refuse_dependence(distinct, matrix.to_numpy(dtype=float)[repeats.cumsum() - 1])

    def _term_name(self, term: str) -> str:
        """A column that stands bare has no backticks, unlike one within code."""
        term = re.sub(r"_learned\d+_", lambda m: self._spellings[m[0]], term)
        bare = rf"(?:^|(?<=:))({ALIAS})(?=$|[:\[])|{ALIAS}"
        return re.sub(
            bare, lambda m: self.aliases.name(m[1]) if m[1] else self.aliases.spelt(m[0]), term
        )

    def _fewest_columns(self, distinct: pd.DataFrame) -> int:
        """A lower bound on the model matrix's width, found without building it."""
        scope = _scope(distinct)
        widths = {}
        for factor in {factor.expr for term in self._terms for factor in term.factors}:
            if factor in self._code:
                with _evaluating(self.aliases):
                    widths[factor] = fewest_columns(ast.parse(factor, mode="eval").body, scope)
            elif factor in distinct and not pd.api.types.is_numeric_dtype(distinct[factor]):
                widths[factor] = distinct[factor].nunique() - 1
        return sum(math.prod(widths.get(f.expr, 1) for f in term.factors) for term in self._terms)

    def _freeze(self, code: str, subjects: pd.DataFrame) -> str:
        """Replace each call that sums the subjects up, such as np.mean(age), by its value."""
        scope = _scope(subjects)
        formula = self

        class Summaries(ast.NodeTransformer):
            def visit_Call(self, node: ast.Call) -> ast.AST:
                value = None
                if any(getattr(part, "id", None) in subjects for part in ast.walk(node)):
                    with suppress(Exception):  # The whole formula's evaluation reports it.
                        value = eval(ast.unparse(node), dict(scope))
                is_list = isinstance(value, list | np.ndarray | pd.Series)
                if not (np.isscalar(value) or (is_list and len(value) != len(subjects))):  # type: ignore[arg-type]
                    return self.generic_visit(node)
                name = f"_learned{len(formula._constants)}_"
                formula._constants[name] = value
                formula._spellings[name] = ast.unparse(node)
                return ast.Name(name)

        known = len(self._constants)
        frozen = ast.unparse(Summaries().visit(ast.parse(code, mode="eval")))
        return frozen if len(self._constants) > known else code

    def _refuse_dependence(self, distinct: pd.DataFrame, learned: Array) -> None:
        """A term that still looks at other rows changes when they are reordered or left out."""
        last = len(distinct) - 1
        rounding = 1e-8 * np.abs(np.nan_to_num(learned, posinf=0, neginf=0)).max(axis=0)
        for rows in (np.arange(last, -1, -1), [0], [last // 2], [last]):
            try:
                again = self._values(distinct.iloc[rows])
                same = np.isclose(again, learned[rows], atol=rounding, equal_nan=True)
                changed = ~same.all(axis=0)
            except InputError:
                plain = {"Intercept", *map(self.aliases.name, self._bare)}
                changed = np.array([term not in plain for term in self.terms])
            if changed.any():
                raise InputError(
                    f"The term {np.array(self.terms)[changed][0]} depends on other rows in a way "
                    f"that cannot be reused for curves and groups. {WAY_OUT}"
                )

    def _values(self, rows: pd.DataFrame) -> Array:
        with _evaluating(self.aliases):
            matrix = self._spec.get_model_matrix(rows.reset_index(drop=True), self._constants)
            return np.ascontiguousarray(matrix.to_numpy(dtype=float))

    def __call__(self, rows: pd.DataFrame) -> Array:
        """The model matrix (row, term)."""
        values = self._values(rows.rename(columns=self.aliases.of))
        for row, term in np.argwhere(~np.isfinite(values))[:1]:
            at = group_label(rows.iloc[[row]].to_dict("records")[0])
            raise InputError(f"The term {self.terms[term]} is not a finite number at {at}.")
        return values


def group_label(row: dict[str, object]) -> str:
    """Covariate values, as they stand in a quantity's name."""
    return ";".join(f"{k}={v:.10g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items())
