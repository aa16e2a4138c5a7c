"""The statements of a model, with its data, before they are put into a language."""

import ast
import keyword
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...studies.errors import InputError
from ...studies.study import Array
from .expressions import identifier, names_in, parsed, variable_of

# Names that a language, or the fixed text of a script, has a use for.
TAKEN = (
    "NA NULL TRUE FALSE Inf NaN T I function next repeat var model data np pd pm pt az len range "
    "print trace posterior draws chains samples known start starts header step exp log sqrt logit "
    "ilogit invlogit probit phi invprobit loggam logaddexp min max minimum maximum ifelse where "
    "sum largest abs pnorm MUCH"
)

# The most terms in one statement.
LONGEST = 20
# The product of the chances of many more results than this would be rounded to 0.
MOST_RESULTS = 300


class Index(str):
    """The name of an index. In the name of a reported quantity, it stands for each label."""


class Axis(NamedTuple):
    """What an index runs over: `size` things, each called a `word`.

    Attributes
    ----------
    labels
        Their names, if they have any.
    code
        For things that rows of the data belong to, the column that numbers them.
    """

    word: str
    size: int
    labels: tuple[str, ...] = ()
    code: str = ""


class Known(NamedTuple):
    """Numbers that are given. They are the data file's `columns`, if any, or else in the script.

    `codes` are positions along an axis, which count from 1 in the file, in R and in JAGS.
    """

    indices: tuple[str, ...]
    values: Array
    columns: tuple[str, ...] = ()
    codes: bool = False


@dataclass(frozen=True, kw_only=True)
class Statement:
    """It defines the variable `name` over some `indices`, under a paragraph's `comment`."""

    name: str
    indices: tuple[str, ...]
    comment: str

    @property
    def reference(self) -> str:
        """The variable with its indices."""
        return f"{self.name}[{', '.join(self.indices)}]" if self.indices else self.name

    @property
    def formulas(self) -> list[str]:
        """All that it reads."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Let(Statement):
    """name = formula"""

    formula: str

    @property
    def formulas(self) -> list[str]:
        return [self.formula]


class Add(Let):
    """The formula is a term of the log posterior."""


@dataclass(frozen=True, kw_only=True)
class Total(Let):
    """The formula is summed over the index `over`, within each `owner`, which `code` numbers."""

    over: str
    owner: str
    code: str

    @property
    def formulas(self) -> list[str]:
        return [self.formula, self.code]


@dataclass(frozen=True, kw_only=True)
class Sample(Statement):
    """name ~ family(arguments), by PyMC's names, within some `limits`."""

    family: str
    arguments: tuple[str, ...]
    limits: tuple[float, float] | None
    start: Array | None

    @property
    def formulas(self) -> list[str]:
        return list(self.arguments)


@dataclass(frozen=True, kw_only=True)
class Entries(Statement):
    """A formula for each of some positions `along` some indices, and a `default` for any others."""

    along: tuple[str, ...]
    entries: Mapping[tuple[int, ...], str]
    default: str | None

    @property
    def formulas(self) -> list[str]:
        return [*self.entries.values(), *filter(None, [self.default])]


@dataclass(frozen=True, kw_only=True)
class Repeat(Let):
    """From its formula, the variable takes some `steps`: the `body`, and then the `update`."""

    body: tuple[Let, ...]
    update: str
    steps: int

    @property
    def formulas(self) -> list[str]:
        return [self.formula, self.update, *(each.formula for each in self.body)]


class Reported(NamedTuple):
    """A `reference` to a variable, and the `pieces` of goldless's name for it."""

    reference: str
    pieces: tuple[str, ...]


@dataclass
class Script:
    """Each method adds a statement, and returns a reference to its variable, as in "risk[i]".

    A variable's indices are those that its formula has, in the order in which the axes were added.
    The first axis is the rows of the data file. Any text will do as a name: it is made safe, and
    made to differ from the others.

    Attributes
    ----------
    one_at_a_time
        Whether the sampler updates one number at a time, as JAGS does.
    row
        What a row of the data file is, in words.
    """

    one_at_a_time: bool
    row: str = ""
    axes: dict[str, Axis] = field(default_factory=dict)
    known: dict[str, Known] = field(default_factory=dict)
    statements: list[Statement] = field(default_factory=list)
    reported: list[Reported] = field(default_factory=list)
    comment: str = ""
    taken: set[str] = field(default_factory=lambda: {*TAKEN.split(), *keyword.kwlist})

    def name(self, text: str) -> str:
        """A new identifier. Others may be made of it, by adding one of the suffixes here."""
        stem = identifier(text)
        for turn in range(1, len(self.taken) + 2):
            name = stem if turn == 1 else f"{stem}_{turn}"
            suffixes = ("labels", "rows", "first", "last", "zero", "gamma", "quantile", "step")
            family = {name, f"n_{name}", *(f"{name}_{suffix}" for suffix in suffixes)}
            if not family & self.taken:
                break
        self.taken |= family
        return name

    def axis(self, letter: str, word: str, things: int | Sequence[str]) -> Index:
        """An index that runs over a number of `things`, or over their labels."""
        labels = () if isinstance(things, int) else tuple(things)
        index = Index(self.name(letter))
        size = things if isinstance(things, int) else len(labels)
        self.axes[index] = Axis(self.name(word), size, labels)
        return index

    def codes(self, index: str, owner: Array, over: str) -> str:
        """A column that says which of an `index`'s things each of those `over` another is in."""
        word = self.axes[index].word
        self.known[word] = Known((over,), owner, (word,), codes=True)
        self.axes[index] = self.axes[index]._replace(code=word)
        return f"{word}[{over}]"

    def groups(
        self, word: str, labels: Sequence[str], owner: Array, over: str
    ) -> tuple[Index, str]:
        """An `axis` with its `codes`. Formulas that have the same groups share them."""
        for index, axis in self.axes.items():
            same = axis.code and axis.labels == tuple(labels)
            if same and np.array_equal(self.known[axis.code].values, owner):
                return Index(index), f"{axis.code}[{over}]"
        index = self.axis("g", word, labels)
        return index, self.codes(index, owner, over)

    def column(self, text: str, values: Array, over: str, codes: bool = False) -> str:
        """A column of the data file, with a value for each thing `over` an axis."""
        name = self.name(text)
        self.known[name] = Known((over,), values, (name,), codes)
        return f"{name}[{over}]"

    def columns(self, text: str, headers: Sequence[str], values: Array, *indices: str) -> str:
        """Several columns, as one matrix."""
        name = self.name(text)
        self.known[name] = Known(indices, values, tuple(map(self.name, headers)))
        return f"{name}[{', '.join(indices)}]"

    def constant(self, text: str, values: Array, *indices: str, codes: bool = False) -> str:
        """An array that the script spells out."""
        name = self.name(text)
        self.known[name] = Known(indices, np.asarray(values), codes=codes)
        return f"{name}[{', '.join(indices)}]"

    def explain(self, comment: str) -> None:
        """Begin a paragraph. The `comment` must hold no text of the user's."""
        self.comment = comment

    def indices_of(self, *formulas: str) -> tuple[str, ...]:
        """Those that some formulas leave free."""
        names = {name for formula in formulas for name in names_in(parsed(formula))}
        return tuple(index for index in self.axes if index in names)

    def shape(self, indices: Sequence[str]) -> tuple[int, ...]:
        """The sizes of some axes."""
        return tuple(self.axes[index].size for index in indices)

    def _new(self, kind: type[Statement], text: str, among: Sequence[str], **fields: object) -> str:
        indices = self.indices_of(*among)
        statement = kind(name=self.name(text), indices=indices, comment=self.comment, **fields)
        self.statements.append(statement)
        return statement.reference

    def let(self, text: str, formula: str, *over: str) -> str:
        """Name a formula, unless it is only another variable. It is repeated `over` any indices."""
        tree = parsed(formula)
        if (isinstance(tree, ast.Name | ast.Subscript) or ast.unparse(tree) == "0") and not over:
            return ast.unparse(tree)
        return self._new(Let, text, [formula, *over], formula=formula)

    def sample(
        self,
        text: str,
        distribution: str,
        *over: str,
        start: Array | float | None = None,
        limits: tuple[float, float] | None = None,
    ) -> str:
        """A variable with a `distribution` such as "Normal(mean, sd)"."""
        call = parsed(distribution)
        assert isinstance(call, ast.Call)
        return self._new(
            Sample,
            text,
            [distribution, *over],
            family=ast.unparse(call.func),
            arguments=tuple(map(ast.unparse, call.args)),
            limits=limits,
            start=None if start is None else np.asarray(start),
        )

    def add(self, text: str, formula: str) -> None:
        """Add a term to the log posterior, for each value of its indices."""
        self._new(Add, text, [formula], formula=formula)

    def total(self, text: str, formula: str, owner: str) -> str:
        """A formula summed within each `owner`. Those of one owner must lie together."""
        code = self.axes[owner].code
        (over,) = self.known[code].indices
        others = [index for index in self.indices_of(formula) if index != over]
        return self._new(
            Total, text, [owner, *others], formula=formula, over=over, owner=owner, code=code
        )

    def entries(
        self, text: str, along: Sequence[str], entries: Mapping[tuple[int, ...], str], default: str
    ) -> str:
        """The `default`, but for some positions `along` some indices."""
        if not (entries and along):
            return self.let(text, entries[()]) if entries else default
        if LONGEST < len(entries) < np.prod(self.shape(along)):
            pairs = list(entries.items())
            default = self.entries(text, along, dict(pairs[LONGEST:]), default)
            entries = dict(pairs[:LONGEST])
        rest = default if len(entries) < np.prod(self.shape(along)) else None
        over = [*along, *entries.values(), rest or "0"]
        return self._new(Entries, text, over, along=tuple(along), entries=entries, default=rest)

    def joined(
        self, text: str, formulas: Sequence[str], join: Callable[[Sequence[str]], str]
    ) -> str:
        """The product or the total of some formulas, in named parts if they are many."""
        if len(formulas) <= LONGEST:
            return join(formulas)
        parts = [formulas[first : first + LONGEST] for first in range(0, len(formulas), LONGEST)]
        return self.joined(text, [self.let(text, join(part)) for part in parts], join)

    def stack(self, text: str, along: str, formulas: Sequence[str]) -> str:
        """One formula for each position `along` an index."""
        return self.entries(text, [along], {(n,): each for n, each in enumerate(formulas)}, "0")

    def repeat(self, reference: str, update: str, steps: int) -> None:
        """Run the statements since a variable's own several times, each time with an `update`."""
        place = [each.name for each in self.statements].index(variable_of(reference))
        first, *body = self.statements[place:]
        repeated = Repeat(**vars(first), body=tuple(body), update=update, steps=steps)  # type: ignore[arg-type]
        self.statements[place:] = [repeated]

    def report(self, reference: str, *pieces: str) -> None:
        """Write a variable's draws under goldless's name for it, which is the `pieces` joined."""
        self.reported.append(Reported(reference, pieces))

    def pruned(self) -> "Script":
        """Without whatever neither the posterior nor the report has a use for."""
        needed = {variable_of(each.reference) for each in self.reported}
        kept: list[Statement] = []
        for statement in reversed(self.statements):
            if isinstance(statement, Add) or statement.name in needed:
                kept.insert(0, statement)
                for formula in (statement.reference, *statement.formulas):
                    needed |= {n.id for n in ast.walk(parsed(formula)) if isinstance(n, ast.Name)}
        # A column of the herds needs the column that says which herd each row is in.
        for name, known in reversed(self.known.items()):
            if name in needed and known.columns:
                needed |= {known.indices[0], self.axes[known.indices[0]].code}
        needed |= {index for index, axis in self.axes.items() if axis.code in needed}
        return replace(
            self,
            axes={index: axis for index, axis in self.axes.items() if index in needed},
            known={name: known for name, known in self.known.items() if name in needed},
            statements=kept,
        )

    @property
    def rows(self) -> str:
        """The index of the data file's rows."""
        return next(iter(self.axes))

    def table(self) -> pd.DataFrame:
        """The data file."""

        def by_row(values: Array, index: str) -> Array:
            if index == self.rows:
                return values
            owner = self.known[self.axes[index].code]
            return by_row(values[owner.values], owner.indices[0])

        table: dict[str, Array] = {}
        for known in self.known.values():
            if known.columns:
                values = by_row(known.values + int(known.codes), known.indices[0])
                table |= dict(zip(known.columns, values.reshape(len(values), -1).T, strict=True))
        return pd.DataFrame(table)


def check_results(most: float) -> None:
    """Refuse a study in which one subject has more results than a script can multiply."""
    if most > MOST_RESULTS:
        raise InputError(
            f"No script can be written for {most:,.0f} results of one subject. It multiplies their "
            f"chances, which is safe for up to {MOST_RESULTS}."
        )
