"""How the lines of a text file split into fields."""

import csv
import io
import re
from collections.abc import Sequence

from ..errors import InputError

DELIMITERS = ",;\t|"
QUOTED = r'"(?:\\"|[^"])*"'


def records(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """The fields of the record that would begin at each line. A quoted one may hold line breaks."""
    found = []
    for start, line in enumerate(lines):
        onward = (f"{later}\n" for later in lines[start:])
        try:
            reader = csv.reader(onward, delimiter=delimiter, skipinitialspace=True, strict=True)
            found.append(next(reader))
        except csv.Error:  # A stray quotation mark, as in a title, must not swallow the header.
            found.append(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
    return found


def has_only_spaces(lines: Sequence[str]) -> bool:
    """Whether no other delimiter stands outside quotation marks and decimal numbers."""
    bare = re.sub(rf"{QUOTED}|(?<=\s)-?\d+,\d+(?!,)", "", "\n".join(lines))
    return " " in bare and set(bare).isdisjoint(DELIMITERS)


def from_spaces(text: str) -> str:
    """Space-separated text without R's escapes, and without spaces at the ends of lines."""
    return "\n".join(line.strip(" ") for line in text.replace('\\"', '""').split("\n"))


def has_row_names(lines: Sequence[str], delimiter: str) -> bool:
    """Whether each row begins with a name that has no header, as R's write.table leaves it.

    A decimal comma or a last column with no header also makes every row one field too long. So
    the names must be quoted, unless spaces separate them, and among commas they must be numbers.
    """
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    header, *rows = [row for row in reader if row] or [[]]
    if not rows or any(len(row) != len(header) + 1 for row in rows[:-1] or rows):
        return False  # The last row may have been cut short.
    names = [row[0] for row in rows]
    if len(set(names)) < len(names) or not any(row[-1] for row in rows):
        return False
    quoted = all(any(line.startswith(f'"{name}"') for line in lines) for name in names)
    return delimiter == " " or (quoted and (delimiter != "," or "".join(names).isdigit()))


def refuse_gaps(text: str, header_row: int) -> None:
    """Between spaces an empty field cannot be seen, and the later values would shift into it."""
    rows = csv.reader(io.StringIO(text), delimiter=" ", skipinitialspace=True)
    width = len(next(rows))
    for number, row in enumerate(rows, header_row + 1):
        if 0 < len(row) < width:
            raise InputError(
                f"Row {number} has fewer fields than the header. Where spaces separate the "
                "values, write a missing one as NA, and quote a header that holds a space."
            )
