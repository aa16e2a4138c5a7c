"""Files as people save them."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from goldless import studies
from goldless.studies import InputError, limits
from goldless.studies.results.storage import data_hash
from support import simulated

DATA, _ = simulated("latent-class", subjects=60, age_logit=(-1, 0.3), missing=0.1)
DATA["age"] = DATA["age"].round(2)
CSV = DATA.to_csv(index=False, lineterminator="\n")
TESTS = ["t1", "t2", "t3"]


def read(source, **options):
    return studies.latent_class(source, **{"tests": TESTS, "prevalence": "age"} | options)


def read_bytes(tmp_path, content, **options):
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read(path, **options)


def recoded(positive, negative, missing=""):
    words = (
        DATA[TESTS].astype(object).map(lambda v: missing if pd.isna(v) else (negative, positive)[v])
    )
    return DATA.assign(**words).to_csv(index=False)


SAME_DATA = {
    "tabs": CSV.replace(",", "\t"),
    "semicolons and decimal commas": DATA.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": DATA.to_csv(index=False, decimal=","),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-le"),
    "windows-1252": f"Étude à Zürich\n{CSV}".encode("cp1252"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "title rows": f"Study 12, final\n\nexported 2024\n{CSV}",
    "empty rows and columns": "\n".join(f",{line},\n,,,,," for line in CSV.splitlines()),
    "stray spaces": CSV.replace(",", " , "),
    "header case and accents": CSV.replace("t1,t2,t3,age", "T1,T 2,t3,Âge"),
    "floats": recoded("1.0", "0.0", "NA"),
    "booleans": recoded("TRUE", "false", "N/A"),
    "pos": recoded("Pos", "NEG", "."),
    "positive": recoded("positive", "Negative"),
    "signs": recoded("+", "-"),
    "yes": recoded("yes", "NO"),
}


@pytest.mark.parametrize("variant", SAME_DATA)
def test_text_variant_gives_the_same_study(tmp_path, variant):
    assert data_hash(read_bytes(tmp_path, SAME_DATA[variant])) == data_hash(read(DATA))


@pytest.mark.parametrize(
    ("suffix", "write"),
    [("dta", pyreadstat.write_dta), ("sav", pyreadstat.write_sav), ("xpt", pyreadstat.write_xport)],
)
def test_statistical_formats(tmp_path, suffix, write):
    write(DATA.astype(float), str(tmp_path / f"data.{suffix}"))
    assert data_hash(read(tmp_path / f"data.{suffix}")) == data_hash(read(DATA))


def test_spreadsheet_needs_a_sheet_only_when_two_fit(tmp_path):
    path = tmp_path / "data.xlsx"
    with pd.ExcelWriter(path) as book:
        DATA.to_excel(book, sheet_name="all", index=False, startrow=2, startcol=1)
        DATA[:30].to_excel(book, sheet_name="pilot", index=False)
    with pytest.raises(InputError, match="--sheet"):
        read(path)
    assert data_hash(read(path, sheet="all")) == data_hash(read(DATA))


def test_one_and_two_need_positive_and_the_coding_is_stated(tmp_path):
    with pytest.raises(InputError, match="--positive"):
        read_bytes(tmp_path, recoded("1", "2"))
    study = read_bytes(tmp_path, recoded("1", "2"), positive="1")
    assert data_hash(study) == data_hash(read(DATA))
    assert "Positive: 1. Negative: 2." in study.coding[-1]


@pytest.mark.parametrize("value", ["9", "-99", "equivocal", "-"])
def test_unknown_result_names_row_and_column_unless_listed(tmp_path, value):
    text = f"{CSV}1,{value},0,3.5\n"
    with pytest.raises(InputError, match=f"Row 62, column 't2': '{value}'.*--missing"):
        read_bytes(tmp_path, text)
    assert read_bytes(tmp_path, text, missing=value).subjects == read(DATA).subjects + 1


def test_header_with_spaces_works_in_a_formula():
    study = read(DATA.rename(columns={"age": "Âge (years)"}), prevalence="Âge (years)")
    np.testing.assert_allclose(study.basis, read(DATA).basis)


@pytest.mark.parametrize("options", [{"tests": "t1,t2,tt3"}, {"prevalence": "agee"}])
def test_misspelt_column_gets_a_suggestion(tmp_path, options):
    with pytest.raises(InputError, match=r"Did you mean '(t3|age)'"):
        read_bytes(tmp_path, CSV, **options)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"t1,t2,t3,age\n", "no rows"),
        (b"PK\x03\x04rest", "spreadsheet or an archive"),
        (b"t1,t2,t3,age\n1,0,1,3,5\n", "Row 2 has more fields"),
        (b"t1,t2,t3,t3,age\n1,0,1,1,3\n", "More than one column"),
    ],
)
def test_unusable_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_bytes(tmp_path, content)


def test_oversized_file_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "vast.csv").open("wb") as sparse:
        sparse.truncate(limits.LIMITS["bytes in a file"] + 1)
    with pytest.raises(InputError, match="Too many bytes"):
        read(tmp_path / "vast.csv")


def test_too_many_raters_and_categories_are_refused():
    rng = np.random.default_rng(1)
    wide = pd.DataFrame(rng.integers(30, size=(40, 301))).add_prefix("r")
    with pytest.raises(InputError, match="Too many raters"):
        studies.ordinal_raters(wide, raters=wide.columns)
    with pytest.raises(InputError, match="Too many categories"):
        studies.ordinal_raters(wide, raters=wide.columns[:5])


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1,2\n3,4\n",
        "Our herds,\n,\na,b\n1,2\n3,4\n",
        "sep=;\na;b\n1,5;2,5\n3,5;4\n",
        "Herds, 2020\na;b\n1;2\n3;4\n",
        ",a,b\n1,1,2\n2,3,4\n",
    ],
)
def test_a_header_is_found_before_any_column_is_named(tmp_path, text):
    (tmp_path / "rows.csv").write_text(text)
    table = studies.read_table(tmp_path / "rows.csv")
    assert (list(table), len(table)) == (["a", "b"], 2)


def write_table(sep=" ", decimal="."):
    """As R writes a data frame: quoted headers, and quoted row names that have no header."""
    data = DATA.assign(note='"a \\"b\\", c"').astype(object).fillna("NA").astype(str)
    data["age"] = data["age"].str.replace(".", decimal)
    if sep != " ":
        data["note"] = '"a b"'
    rows = [sep.join([f'"{n}"', *row]) for n, row in enumerate(data.to_numpy(), 1)]
    return "\n".join([sep.join(f'"{name}"' for name in data), *rows, ""])


OTHER_PROGRAMS = {
    "wrapped.csv": CSV.replace("t1,t2", '"t\r\n1","t\n2"'),
    "titled.csv": '"An open quotation\n"Two\nlines",\n' + CSV.replace("t3", '"t\n3"'),
    "r.txt": write_table(),
    "r-commas.txt": write_table(decimal=","),
    "r.tsv": write_table("\t"),
    "r.csv": write_table(","),
    "aligned.txt": DATA.astype(object).fillna("NA").to_string(),
    "instrument.xls": CSV.replace(",", "\t"),
}


@pytest.mark.parametrize("name", OTHER_PROGRAMS)
def test_text_from_other_programs_gives_the_same_study_and_upload(tmp_path, name):
    path = tmp_path / name
    path.write_bytes(OTHER_PROGRAMS[name].encode())
    assert data_hash(read(path)) == data_hash(read(DATA))
    table = studies.read_table(path)
    assert [header.replace(" ", "") for header in table][:4] == [*TESTS, "age"]
    assert len(table) == len(DATA)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t1 t2 t3 age\n1 0 1 5\n1  1 6\n", "Row 3 has fewer fields"),
        ("id,t1,t2,t3,age\n1,1,0,1,5,5\n2,1,0,1,6,5\n", "Row 2 has more fields"),
        ("<html><table>", "web page"),
    ],
)
def test_text_whose_values_could_shift_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_bytes(tmp_path, text)


@pytest.mark.parametrize(
    ("suffix", "options"), [("dta", {"version": 13}), ("sav", {}), ("xpt", {})]
)
@pytest.mark.parametrize("encoding", ["cp1250", "latin2"])
def test_encoding_applies_to_statistical_files(tmp_path, suffix, options, encoding):
    path = tmp_path / f"data.{suffix}"
    write = getattr(pyreadstat, f"write_{suffix.replace('xpt', 'xport')}")
    write(pd.DataFrame({"farm": ["Qlqsk"]}), str(path), **options)
    path.write_bytes(path.read_bytes().replace(b"Qlqsk", "Śląsk".encode(encoding)))
    assert studies.read_table(path, encoding=encoding)["farm"].tolist() == ["Śląsk"]
    with pytest.raises(InputError, match="as nonsense"):
        studies.read_table(path, encoding="nonsense")


@pytest.mark.parametrize("title", ["Survey,2024-03-01", "Survey,1 March 2024,Upland", "Survey,,,"])
def test_a_title_is_not_taken_for_the_header(tmp_path, title):
    (tmp_path / "data.csv").write_text(f"{title}\n{CSV}")
    assert list(studies.read_table(tmp_path / "data.csv")) == list(DATA)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_header_row_can_be_named(tmp_path, suffix):
    """The first row would do as a header, and the third is the one that is meant."""
    rows = pd.DataFrame([list(DATA)[::-1], [None] * DATA.shape[1], list(DATA), *DATA.to_numpy()])
    path = tmp_path / f"data.{suffix}"
    (rows.to_csv if suffix == "csv" else rows.to_excel)(path, index=False, header=False)
    assert data_hash(read(path, header_row=3)) == data_hash(read(DATA))
    with pytest.raises(InputError, match="Row 90 is empty"):
        read(path, header_row=90)
