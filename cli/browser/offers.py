"""The lists that the page offers, which follow from the file and from earlier answers."""

from collections.abc import Mapping
from functools import cached_property
from itertools import combinations

from ...studies.errors import InputError
from ...studies.mixture.dependence import split_tests
from ...studies.options import as_names
from ...studies.reading.coding import code
from ...studies.reading.ordering import naturally
from .fields import Answers, Field, Form
from .source import Contents, DataFile, Word

# More tests than this would have too many pairs to tick.
MOST_PAIRED = 16
# Why an item is not in each list.
ABSENT = {
    "file": "It was given for another file.",
    "sheets": "This file has no such sheet.",
    "rows": "This file has no such row.",
    "columns": "This file has no such column.",
    "values": "That is not among the value columns.",
    "tests": "That is not among the study's tests or raters.",
    "pairs": "The study does not have both of those tests.",
    "words": "The results hold no such word.",
    "other_words": "The values hold no such word.",
    "named": "The study has nothing of that name.",
    "quantities": "The model, as it stands, has no such quantity.",
}


def items_of(answer: object) -> list[str]:
    """An answer that names one thing or several, as a list."""
    return list(answer) if isinstance(answer, list) else [str(answer)] * bool(answer)


class Offers:
    """Until a file has been read, every list is empty, and nothing is known not to belong in it.

    Attributes
    ----------
    contents, unread
        The file's rows, or why they could not be read.
    """

    def __init__(self, form: Form, answers: Answers, file: DataFile | None, name: str) -> None:
        self.form = form
        self.answers = answers
        self.file = file
        self.name = name
        self.contents: Contents | None = None
        self.unread: InputError | None = None
        self._rows: dict[str, str] = {}
        if file:
            self._read(file)

    def _read(self, file: DataFile) -> None:
        sheet = self.answers.get(("sheet",))
        sheet = sheet if sheet in file.sheets else None
        encoding = self.answers.get(("encoding", self.name))
        self._rows = file.first_rows(sheet, encoding)
        row = self.answers.get(("header_row", self.name))
        needed = [one for one in self.form.fields.values() if one.required]
        wanted = [
            name for one in needed if one.among == "columns" for name in self._given(one.name)
        ]
        reading = sheet, int(row) if row in self._rows else None, encoding
        found = file.contents(tuple(dict.fromkeys(wanted)), reading)
        if isinstance(found, Contents):
            self.contents = found
        else:
            self.unread = found

    def _given(self, name: str) -> list[str]:
        return items_of(self.answers.get((name,))) if name in self.form.fields else []

    def _columns(self, *names: str) -> list[str]:
        """The columns that were chosen in some fields, and that the file has."""
        chosen = [item for name in names for item in self._given(name)]
        return [column for column in chosen if self.has("columns", column)]

    @cached_property
    def values(self) -> list[str]:
        """The columns of an assay's values."""
        return self._columns("values")

    @cached_property
    def tests(self) -> list[str]:
        """The names that the study will give its tests or raters."""
        fields = self.form.fields
        stated = list(as_names(self.answers.get(("also", self.form.design, "tests"))))
        if "both" in fields:
            return stated or ["index", "reference"]
        if "positives" in fields:
            return stated or ["test"]
        if self.contents and (long := self._columns("test", "rater")):
            return naturally(set(self.contents.texts(long[0])) - {""})
        return self._columns("tests", "raters", "index", "reference", "screen")

    @cached_property
    def words(self) -> Mapping[str, Word]:
        """What the columns of results hold."""
        names = [one.name for one in self.form.fields.values() if one.results]
        return self.contents.words(self._columns(*names)) if self.contents else {}

    @cached_property
    def other_words(self) -> Mapping[str, Word]:
        """What the columns of values hold besides numbers."""
        return self.contents.other_words(self.values) if self.contents else {}

    def listed(self, name: str) -> dict[str, str]:
        """A list's items, each with the words that stand for it on the page."""
        if name == "rows":
            return {number: f"Row {number}: {text[:60]}" for number, text in self._rows.items()}
        if name == "pairs":
            pairs = combinations(self.tests[:MOST_PAIRED], 2)
            return {f"{first}:{second}": f"{first} and {second}" for first, second in pairs}
        lists = {
            "file": lambda: [self.name] * bool(self.file),
            "sheets": lambda: self.file.sheets if self.file else [],
            "columns": lambda: self.contents.columns if self.contents else [],
            "values": lambda: self.values,
            "tests": lambda: self.tests,
            "named": lambda: [*self.values, *self.tests],
            "words": lambda: [word.spelling for word in self.words.values()],
        }
        return {item: item for item in lists[name]()} if name in lists else {}

    def has(self, name: str, item: str) -> bool:
        """Whether an item belongs in a list. Only the study itself can tell that of some lists."""
        if name == "file":
            return item == self.name
        if name in ("sheets", "rows"):
            return self.file is None or item in self.listed(name)
        if self.contents is None or name in ("any", "named", "quantities"):
            return True
        if name == "columns":
            return self.contents.holds(item)
        if name == "pairs":
            return self._is_pair(item)
        if name in ("words", "other_words"):
            # A code for no signal may be a number, such as 999.
            among = self.words if name == "words" else self.contents.words(self.values)
            return code(item) in among
        return item in self.listed(name)

    def _is_pair(self, item: str) -> bool:
        try:
            return len(split_tests(item, tuple(self.tests))) > 1
        except InputError:
            return False

    def grades(self, field: Field) -> list[str]:
        """The grades in the order that was given, and then any others that the file has."""
        missing = {code(word) for word in self._given("missing")}
        given = self._given(field.name)
        if not any(self.has(field.among, grade) for grade in given):
            given = []
        known = {code(grade) for grade in given}
        others = naturally(word.spelling for key, word in self.words.items() if key not in known)
        return [grade for grade in [*given, *others] if code(grade) not in missing]
