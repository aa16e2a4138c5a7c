"""From what was filled in to a study's keywords, and to the field that is at fault."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ... import studies
from ...studies.reading.formula_names import quoted
from .questions import CELLS, Field, Form

Values = Mapping[str, Any]
# The fields whose columns make a formula, with the term or terms of each. A formula is code, and
# a file's headers may come from anyone, so each is quoted and is then never parsed.
TERMS = {"groups": "C({0})", "amounts": "I({0})", "curves": "I({0}) + I({0}**2)"}
# Each test's own fields, whose names end in its number.
KNOWN = ("sensitivity", "specificity")
MOST_TESTS_LISTED = 12


class Fault(Exception):
    """What is wrong, and the field beside which to say so."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field
        self.message = message


class Request(NamedTuple):
    """A study, as the page describes it. `tests` are those that the numbered fields are for."""

    form: Form
    path: Path
    columns: Sequence[str]
    reading: Mapping[str, str]
    tests: Sequence[str] = ()

    def keywords(self, values: Values) -> dict[str, Any]:
        """Those of the design's function."""
        fields = {field.name: field for field in self.form.fields}
        given = {name: value for name, value in values.items() if is_filled(value)}
        found = {n: self._checked(fields[n], value) for n, value in given.items() if n in fields}
        for field in fields.values():
            if field.required and field.name not in found:
                raise Fault(field.name, "Choose from the list.")
        design = self.form.design
        terms = [TERMS[n].format(quoted(c)) for n in TERMS for c in found.pop(n, ())]
        if terms:
            found["covariates" if design == "screening" else "prevalence"] = " + ".join(terms)
        if CELLS[0] in found:
            found["cells"] = [found.pop(name) for name in CELLS]
        if design == "resolver" and "reference" not in found:
            found["no_reference"] = True
        if design == "screening" and "confirm" not in found:
            found["unconfirmed"] = True
        return _of_the_model(found) | self._of_each_test(given) | dict(self.reading)

    def _checked(self, field: Field, value: Any) -> Any:
        if field.kind in ("column", "columns"):
            names = [value] if field.kind == "column" else list(value)
            for name in names:
                if name not in self.columns:
                    raise Fault(field.name, f"The file has no column '{name}'.")
                if "," in name and (field.kind == "columns" or field.name in CELLS):
                    raise Fault(field.name, f"Rename the column '{name}', to have no comma.")
        if field.name == "classes" and value % 1:
            raise Fault(field.name, "Give a whole number.")
        if field.name == "classes":
            return int(value)
        return list(value) if isinstance(value, tuple) else value

    def _of_each_test(self, given: Values) -> dict[str, Any]:
        fixed, labels = {}, {}
        for n, test in enumerate(self.tests):
            for kind in KNOWN:
                if (value := given.get(f"{kind}_{n}")) is not None:
                    if not 0 < value <= 1:
                        raise Fault(
                            f"{kind}_{n}", "Give a share above 0 and at most 1, as in 0.95."
                        )
                    fixed[f"{kind}[{test}]"] = value
            if label := given.get(f"label_{n}", "").strip():
                labels[test] = label
        return {name: pairs for name, pairs in (("fixed", fixed), ("labels", labels)) if pairs}

    def _read(self, values: Values) -> studies.Study:
        study: studies.Study = getattr(studies, self.form.design.replace("-", "_"))(
            self.path, **self.keywords(values)
        )
        return study

    def study(self, values: Values) -> studies.Study:
        """The study, or else a `Fault`."""
        try:
            return self._read(values)
        except studies.InputError as error:
            raise Fault(self._at_fault(error, values), str(error)) from None

    def _at_fault(self, error: studies.InputError, values: Values) -> str:
        """The field that holds the faulty column; or else the last without which the error goes."""
        filled = [name for name, value in values.items() if is_filled(value)]
        of_columns = [f.name for f in self.form.fields if f.kind in ("column", "columns")]
        for name in of_columns:
            chosen = values.get(name) or ()
            if error.column in ([chosen] if isinstance(chosen, str) else chosen):
                return name
        required = [field.name for field in self.form.fields if field.required]
        changed = []
        for name in reversed([name for name in filled if name not in required]):
            try:
                self._read({**values, name: None})
            except (Fault, studies.InputError) as other:
                changed += [name] * (str(other) != str(error))
            else:
                return name
        return [*changed, *required[::-1]][0]


def is_filled(value: object) -> bool:
    """Whether a field holds anything."""
    return value is not False and value not in (None, "", (), [])


def _of_the_model(found: dict[str, Any]) -> dict[str, Any]:
    """Turn the answers on dependence, and on accuracy that differs, into keywords."""
    if dependent := found.pop("dependent", None):
        if len(dependent) == 1:
            raise Fault("dependent", "Choose the test that it errs together with, too.")
        found["dependence"] = "covariance" if len(dependent) == 2 else "random-effect"
        found["dependent"] = ":".join(dependent)
    for pair in (("site", "varying"), ("differing", "differing_by")):
        lacking = [name for name in pair if name not in found]
        if len(lacking) == 1:
            raise Fault(lacking[0], "Choose this too, or neither.")
    test, column = found.pop("differing", None), found.pop("differing_by", None)
    if test:
        if "~" in test:
            raise Fault("differing", f"Rename the test '{test}', to have no sign ~.")
        term = TERMS["groups"].format(quoted(column))
        found["accuracy"] = [f"{kind}[{test}] ~ {term}" for kind in KNOWN]
    return found
