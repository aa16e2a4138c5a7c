"""Spreadsheet cells with an error, or a formula with no value. Calamine reads both as blank."""

import io
import re
import zipfile
from functools import reduce
from pathlib import Path
from xml.etree import ElementTree

NO_VALUE = "#FORMULA!"
# The text of each faulty cell, by (row, column), counted from 0.
Errors = dict[tuple[int, int], str]


def is_cell_error(text: str) -> bool:
    """#N/A is left out, since people write it to mean missing."""
    return bool(re.fullmatch(r"#([A-Z/0_]+[!?]|GETTING_DATA|#{2,})", text))


def cell_errors(path: Path, sheet: str) -> Errors | None:
    """The faulty cells of a sheet, or None if its format does not show them."""
    if not zipfile.is_zipfile(path):
        return _in_xls(path, sheet)
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return _in_xlsx(archive, sheet)
        return _in_ods(archive, sheet) if "content.xml" in archive.namelist() else None


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    """An attribute in any namespace; the last, if several have the name."""
    return {key.rpartition("}")[2]: v for key, v in element.attrib.items()}.get(name, default)


def _in_xlsx(archive: zipfile.ZipFile, sheet: str) -> Errors:
    book, links = (
        ElementTree.fromstring(archive.read(f"xl/{name}"))
        for name in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    link = next(_attribute(s, "id") for s in book.iterfind(".//{*}sheet") if s.get("name") == sheet)
    target = next(item.get("Target", "") for item in links if item.get("Id") == link)
    content = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    errors: Errors = {}
    if not re.search(rb"""t=["']e["']|[<:]f[ >/]""", content):
        return errors
    row = 0
    for _, line in ElementTree.iterparse(io.BytesIO(content)):
        if line.tag.rpartition("}")[2] != "row":
            continue
        row = int(line.get("r", row + 1))
        column = 0
        for cell in line.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            column = reduce(lambda n, letter: 26 * n + ord(letter) - 64, letters, 0) or column + 1
            value = cell.findtext("{*}v")
            if cell.get("t") == "e":
                errors[row - 1, column - 1] = value or NO_VALUE
            elif cell.find("{*}f") is not None and not value and cell.get("t") != "str":
                errors[row - 1, column - 1] = NO_VALUE
        line.clear()
    return errors


def _in_ods(archive: zipfile.ZipFile, sheet: str) -> Errors:
    content = archive.read("content.xml")
    errors = Errors()
    row = 0
    if b"formula=" not in content and b'"error"' not in content:
        return errors
    tables = ElementTree.fromstring(content).iterfind(".//{*}table")
    for line in next(t for t in tables if _attribute(t, "name") == sheet).iterfind(
        ".//{*}table-row"
    ):
        column = 0
        for cell in line:
            text = "".join(cell.itertext())
            kind = _attribute(cell, "value-type")
            unworked = _attribute(cell, "formula") and not kind and not len(cell)
            if kind == "error" or unworked:
                errors[row, column] = text if text.startswith("#") else NO_VALUE
            column += int(_attribute(cell, "number-columns-repeated", "1"))
        row += int(_attribute(line, "number-rows-repeated", "1"))
    return errors


def _in_xls(path: Path, sheet: str) -> Errors | None:
    import xlrd

    try:
        page = xlrd.open_workbook(path, logfile=io.StringIO()).sheet_by_name(sheet)
    except xlrd.XLRDError:
        return None
    return {
        (row, column): xlrd.error_text_from_code.get(cell.value, NO_VALUE)
        for row, cells in enumerate(page.get_rows())
        for column, cell in enumerate(cells)
        if cell.ctype == xlrd.XL_CELL_ERROR
    }
