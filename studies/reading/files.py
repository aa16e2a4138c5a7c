"""From a file, however it was saved, to a grid of cells under its header."""

import codecs
import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, Notice, listing, unknown, whole_number
from ..limits import check_limit
from . import delimiters
from .cell_errors import cell_errors

Rows = Sequence[Sequence[object]]
HEADER_SEARCH_ROWS = 100
NUMBER_OR_DATE = r"^[-+]?[\d.,]+$|\d+[-/.]\d+[-/.]\d+"
SPREADSHEETS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
STATISTICAL_READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
# How a zip archive, an old Excel file and a gzip archive begin.
BINARY_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Full-width forms become ASCII, odd spaces plain ones, and invisible marks go.
PLAIN = (
    {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
    | dict.fromkeys((0xA0, 0x3000), 0x20)
    | dict.fromkeys((0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF))
)


@dataclass(frozen=True)
class Grid:
    """Cells under their headers, indexed by the row number that the user sees."""

    cells: pd.DataFrame
    delimiter: str = ""
    remarks: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    # By column position: the file's labels for stored values, and the columns that it calls groups.
    value_labels: dict[int, dict[object, str]] = field(default_factory=dict)
    nominal: frozenset[int] = frozenset()
    header_row: int | None = None


def fold(name: object) -> str:
    """A header stripped of case, accents and spacing, for matching."""
    letters = unicodedata.normalize("NFKD", str(name)).casefold()
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[\s_\ufeff\u200b]+", "", bare)


class Header(NamedTuple):
    """What is known of the header: some of its columns, and perhaps its `place`, from 0."""

    wanted: Sequence[str]
    place: int | None

    def among(self, rows: Rows) -> tuple[float, int]:
        """The score and the place of the row that is most like it."""
        if self.place is None:
            return _best_header(rows, self.wanted)
        below = rows[self.place :] or [[]]
        return _header_score(below[0], self.wanted) if self.wanted else _as_wide(below), self.place

    def refuse_blank(self, lines: Sequence[str]) -> None:
        """Refuse a place at which the file has nothing."""
        if self.place is not None and not "".join(lines[self.place : self.place + 1]).strip():
            raise InputError(f"Row {self.place + 1} is empty, so it cannot be the --header-row.")


def read_file(
    path: Path,
    wanted: Sequence[str],
    sheet: str | None,
    encoding: str | None,
    header_row: int | None = None,
) -> Grid:
    """Read a file. Unless it is given, the header is the row that best matches those `wanted`."""
    if header_row is not None and whole_number(header_row, "--header-row", 1) > HEADER_SEARCH_ROWS:
        raise InputError(f"The header must lie in the first {HEADER_SEARCH_ROWS} rows.")
    header = Header(wanted, None if header_row is None else header_row - 1)
    try:
        check_limit("bytes in a file", path.stat().st_size)
        if is_spreadsheet(path):
            return _read_spreadsheet(path, header, sheet)
        if sheet is not None:
            raise InputError(f"--sheet applies to spreadsheets, and {path.name} is not one.")
        if path.suffix.lower() in STATISTICAL_READERS:
            if header_row is not None:
                raise InputError(f"{path.name} names its own columns, and takes no --header-row.")
            return _read_statistical(path, encoding)
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    return _read_text(*decode(raw, encoding), header)


def is_spreadsheet(path: Path) -> bool:
    """Instruments and databases often name text .xls, so that Excel will open it."""
    if path.suffix.lower() != ".xls":
        return path.suffix.lower() in SPREADSHEETS
    with path.open("rb") as file:
        return file.read(4).startswith(BINARY_MARKS)


def decode(raw: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """A file's text, and a remark on any encoding that had to be assumed."""
    if raw.startswith(BINARY_MARKS):
        raise InputError(
            "The file is a spreadsheet or an archive, not text. "
            "Give it its own extension (.xlsx) or unpack it."
        )
    marked = (name for mark, name in BYTE_ORDER_MARKS.items() if raw.startswith(mark))
    encoding = encoding or next(marked, None)
    if encoding is None and b"\0" in raw[:4096]:
        encoding = _wide_encoding(raw[:65536])
    try:
        return raw.decode(encoding or "utf-8").lstrip("\ufeff"), ()
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"Cannot decode the file as {encoding}: {error}.") from None
    try:
        return raw.decode("cp1252"), ("Text read as Windows-1252. --encoding names another.",)
    except UnicodeError:
        raise InputError("The file is neither UTF-8 nor Windows-1252. Give --encoding.") from None


def _wide_encoding(start: bytes) -> str:
    """Any table has line ends and delimiters, and only the right byte order shows them."""
    marks = {}
    for encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        text = start.decode(encoding, errors="replace")[:-2]
        if not re.search("[\0-\x08\ufffd]", text):
            marks[encoding] = len(re.findall("[\n\r,;\t|]", text))
    if not any(marks.values()):
        raise InputError("The file is not text. Save it as CSV or xlsx, or give --encoding.")
    return max(marks, key=marks.__getitem__)


def _header_score(row: Sequence[object], wanted: Sequence[str]) -> float:
    """Wanted columns in a row, with a little credit for near misses so that typos get a hint."""
    present = {fold(cell) for cell in row} - {""}
    names = [fold(name) for name in wanted]
    exact = sum(name in present or present.issuperset(name.split(":")) for name in names)
    near = sum(bool(get_close_matches(name, present, n=1)) for name in names[:3])
    return exact + 0.1 * near + 0.001 * min(len(present), 20)


def _as_wide(rows: Rows) -> int:
    """How many rows are as wide as the first, which are few under a wrong delimiter."""
    return sum(len(row) == len(rows[0]) > 1 for row in rows)


def _header_by_shape(rows: Rows) -> int:
    """The place of the fullest row of names above the data, or else of the first full row.

    Titles fill few cells, or hold a number or a date. Data recur within their columns.
    """
    texts = [[cell_text(cell) for cell in row] for row in rows]
    # The first cell always counts: R leaves it blank above its row names.
    filled = np.array([1 + sum(map(bool, row[1:])) for row in texts])
    full = np.flatnonzero(filled > filled.max() / 2).tolist()
    times = Counter(cell for n in full for cell in enumerate(texts[n]) if cell[1])
    above = takewhile(lambda n: all(times[cell] < 2 for cell in enumerate(texts[n])), full)
    named = [n for n in above if not any(re.search(NUMBER_OR_DATE, text) for text in texts[n])]
    return int(max(named, key=filled.__getitem__, default=full[0]))


def _best_header(rows: Rows, wanted: Sequence[str]) -> tuple[float, int]:
    if not wanted:
        position = _header_by_shape(rows)
        return _as_wide(rows[position:]), position
    best = (0.0, 0)
    for position, row in enumerate(rows):
        best = max(best, (_header_score(row, wanted), -position))
        if best[0] >= len(wanted):
            break
    return best[0], -best[1]


def _top(text: str) -> list[str]:
    return text.split("\n", HEADER_SEARCH_ROWS)[:HEADER_SEARCH_ROWS]


def _find_header(text: str, header: Header) -> tuple[str, int]:
    """The delimiter, and the line on which the header begins."""
    top = _top(text)
    found = {
        delimiter: header.among(delimiters.records(top, delimiter))
        for delimiter in delimiters.DELIMITERS
    }
    delimiter = max(found, key=lambda candidate: found[candidate][0])
    score, position = found[delimiter]
    if delimiters.has_only_spaces(top):
        rows = delimiters.records(_top(delimiters.from_spaces("\n".join(top))), " ")
        by_spaces, start = header.among(rows)
        # The cells of a single column may hold spaces too.
        several = all(len(row) != 1 for row in rows[start:])
        if by_spaces > score + 0.05 if header.wanted else several:
            return " ", start
    return delimiter, position


def _read_text(text: str, remarks: tuple[str, ...], header: Header) -> Grid:
    text = re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a\0")
    if not text.strip():
        raise InputError("The file is empty.")
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.I):
        raise InputError("The file is a web page or XML. Open it in Excel, and save it as xlsx.")
    lines = text.count("\n")
    check_limit("rows", lines)
    try:
        delimiter, position = _find_header(text, header)
        header.refuse_blank(_top(text))
        text = text.split("\n", position)[-1]
        if delimiter == " ":
            text = delimiters.from_spaces(text)
        if delimiters.has_row_names(_top(text), delimiter):
            text = f'""{delimiter}{text}'
            remarks += ("Each row begins with a name that has no header, as R writes it.",)
        if delimiter == " ":
            delimiters.refuse_gaps(text, position + 1)
        widths = [len(row) for row in delimiters.records(_top(text), delimiter)]
        width = max(widths)
        check_limit("cells", lines * width)
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=delimiter,
            header=None,
            names=range(width + 1),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (csv.Error, pd.errors.ParserError) as error:
        raise InputError(f"The file is not a regular table: {str(error).strip()}.") from None
    cells.index += position + 1
    _refuse_overhang(cells, widths[0], delimiter)
    return Grid(_under_header(cells), delimiter, remarks, header_row=position + 1)


def _refuse_overhang(cells: pd.DataFrame, header_width: int, delimiter: str) -> None:
    """A row longer than the header has shifted its values, as an unquoted decimal comma does."""
    for column in cells.columns[header_width:]:
        filled = cells.index[~_blank(cells[column])]
        if len(filled):
            raise InputError(
                f"Row {filled[0]} has more fields than the header. Quote values that contain "
                f"{delimiter!r}, and give every column a name. In R, set row.names = FALSE."
            )


def _blank(column: pd.Series) -> pd.Series:
    codes, values = pd.factorize(column)
    empty = np.array([*(isinstance(v, str) and not v.strip() for v in values), True])
    return pd.Series(empty[codes], index=column.index)


def _under_header(cells: pd.DataFrame) -> pd.DataFrame:
    """Promote the first row to headers; drop unnamed columns and wholly empty rows."""
    body = cells.iloc[1:]
    empty = np.ones(len(body), dtype=bool)
    for column in body.columns:
        empty[empty] = _blank(body[column][empty])
    headers = [cell_text(cell) for cell in cells.iloc[0]]
    body = body.loc[~empty].set_axis(headers, axis="columns")
    return body.loc[:, [bool(header) for header in headers]]


def cell_text(cell: object) -> str:
    """A cell as trimmed text: blank if missing, and 1 rather than 1.0 if it is a number."""
    if isinstance(cell, str):
        if not cell.isascii():
            cell = re.sub(r"\d", lambda digit: str(int(digit[0])), cell.translate(PLAIN))
        return unicodedata.normalize("NFC", cell.strip())
    if pd.isna(cell):
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return str(cell)


def read_sheets(path: Path, sheet: str | None = None) -> dict[str, list[list[Any]]]:
    """The rows of one sheet, or of every sheet that has any."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                check_limit("bytes in a file", sum(part.file_size for part in archive.infolist()))
        book = CalamineWorkbook.from_path(path)
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown("sheet", sheet, book.sheet_names)
        found = {}
        for name in book.sheet_names if sheet is None else [sheet]:
            page = book.get_sheet_by_name(name)
            if page.height:
                check_limit("cells", page.total_height * page.total_width)
                found[name] = page.to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {path.name} as a spreadsheet: {error}.") from None
    if not found:
        raise InputError(f"{path.name} is empty.")
    return found


def _read_spreadsheet(path: Path, header: Header, sheet: str | None) -> Grid:
    sheets = read_sheets(path, sheet)
    found = {name: header.among(rows[:HEADER_SEARCH_ROWS]) for name, rows in sheets.items()}
    complete = [name for name, (score, _) in found.items() if score >= len(header.wanted)]
    if len(complete) > 1:
        held = "these columns" if header.wanted else "rows"
        raise InputError(f"Sheets {listing(complete)} all hold {held}. Choose with --sheet.")
    name = max(found, key=lambda candidate: found[candidate][0])
    rows = sheets[name]
    position = found[name][1]
    header.refuse_blank(["".join(map(cell_text, row)) for row in rows[:HEADER_SEARCH_ROWS]])
    errors = cell_errors(path, name)
    for (row, column), text in (errors or {}).items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    cells = pd.DataFrame(rows[position:], dtype=object)
    cells.index += position + 1
    message = (
        f"In the format of {path.name}, a spreadsheet error such as #REF! cannot be detected, and "
        "reads as blank."
    )
    unchecked = (
        Notice("unchecked-cells", message, "Save the file as xlsx to check for such errors."),
    ) * (errors is None)
    remarks = (f"Read from sheet '{name}'.",)
    return Grid(_under_header(cells), remarks=remarks, warnings=unchecked, header_row=position + 1)


def _iconv_name(encoding: str) -> str:
    """ReadStat knows fewer spellings of an encoding than Python does."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    name = {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}.get(name, name)
    return name.replace("iso8859", "iso-8859").replace("euc_", "euc-").upper()


def _read_statistical(path: Path, encoding: str | None) -> Grid:
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"Reading {path.suffix} files needs the `formats` extra: pip install pyreadstat."
        ) from None
    read = getattr(pyreadstat, STATISTICAL_READERS[path.suffix.lower()])
    if encoding and path.suffix.lower() == ".por":
        raise InputError("--encoding cannot apply to a portable file. Save it as .sav.")
    options = {"encoding": _iconv_name(encoding)} if encoding else {}
    try:
        _, metadata = read(str(path), metadataonly=True, **options)
        check_limit("rows", metadata.number_rows or 0)
        cells, metadata = read(str(path), **options)
    except Exception as error:
        # Its exceptions differ between versions, and some are not exported.
        if not type(error).__name__.casefold().endswith(("readstaterror", "unicodedecodeerror")):
            raise
        advice = " Name its encoding in --encoding." * isinstance(error, UnicodeError)
        read_as = f" as {encoding}" if encoding else ""
        raise InputError(f"Cannot read {path.name}{read_as}: {error}.{advice}") from None
    cells.index += 1
    labels = metadata.variable_value_labels
    measure = metadata.variable_measure
    return Grid(
        cells,
        value_labels={n: labels[name] for n, name in enumerate(cells) if name in labels},
        nominal=frozenset(
            n
            for n, name in enumerate(cells)
            if measure.get(name) in ("nominal", "ordinal")
            and pd.api.types.is_numeric_dtype(cells[name])
        ),
    )
