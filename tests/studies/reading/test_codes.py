"""Labels, codes, faulty cells, times and dates."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

from goldless import mcem, studies
from goldless.studies import InputError
from goldless.studies.results.storage import data_hash
from support import codes, simulated

TESTS = ["t1", "t2", "t3"]
DATA = simulated("latent-class", subjects=60)[0].astype(float).assign(age=np.arange(60.0) % 20)
VISIT_COLUMNS = ["subject", "time", "screen", "confirm"]


def read(source, **options):
    return studies.latent_class(source, tests=TESTS, **options)


def labelled(tmp_path, data, labels, suffix="sav", **options):
    path = tmp_path / f"data.{suffix}"
    getattr(pyreadstat, f"write_{suffix}")(data, str(path), variable_value_labels=labels, **options)
    return path


@pytest.mark.parametrize("suffix", ["sav", "dta"])
@pytest.mark.parametrize("words", [("positive", "negative"), ("Detected", "Not detected")])
def test_the_files_labels_say_what_is_positive(tmp_path, suffix, words):
    labels = {test: dict(enumerate(words)) for test in TESTS}
    path = labelled(tmp_path, 1 - DATA[TESTS], labels, suffix)
    assert data_hash(read(path)) == data_hash(read(DATA))
    assert "labels-overruled" in codes(read(path, positive="1"))


@pytest.mark.parametrize("labels", [{0: "krank", 1: "gesund"}, {0: "positive"}])
def test_labels_that_settle_nothing_are_refused(tmp_path, labels):
    path = labelled(tmp_path, 1 - DATA[TESTS], dict.fromkeys(TESTS, labels))
    with pytest.raises(InputError, match="--positive"):
        read(path)
    assert data_hash(read(path, positive="0")) == data_hash(read(DATA))


def test_a_nominal_covariate_is_a_factor_with_the_files_labels(tmp_path):
    data = DATA.assign(farm=1 + DATA["age"] % 3, pen=1 + DATA["age"] % 4)
    labels = {"farm": {1: "North", 2: "South", 3: "East"}}
    path = labelled(tmp_path, data, labels, variable_measure={"pen": "nominal"})
    assert read(path, prevalence="farm").covariates.terms[1:] == ("farm[T.South]", "farm[T.East]")
    assert len(read(path, prevalence="pen").covariates.terms) == 4


def test_labels_name_the_ratings_and_mark_those_not_made(tmp_path):
    data, keywords = simulated("ordinal-raters", subjects=30, raters=4)
    data = data.astype(float)
    data.iloc[0, 0] = 3
    scale = dict(enumerate(["low", "mid", "high", "not assessable"]))
    study = studies.ordinal_raters(labelled(tmp_path, data, dict.fromkeys(data, scale)), **keywords)
    assert study.categories == ("low", "mid", "high")
    labels = dict.fromkeys(data, scale) | {"rater2": {0: "high", 1: "mid", 2: "low"}}
    with pytest.raises(InputError, match="--categories"):
        studies.ordinal_raters(labelled(tmp_path, data, labels), **keywords)


def test_three_codes_are_ambiguous_until_one_is_missing():
    data = DATA[TESTS] + 1
    data.iloc[0, 0] = 0
    with pytest.raises(InputError, match="ambiguous"):
        read(data, positive="2")
    expected = read(DATA[TESTS].mask(data == 0))
    assert data_hash(read(data, positive="2", missing="0")) == data_hash(expected)


def test_a_code_never_touches_a_count_or_an_id():
    data = DATA.assign(n=9, id=range(60))
    study = read(data, count="n", subject="id", missing="9")
    assert (study.subjects, study.rows["subject"][9]) == (540, "9")
    with pytest.raises(InputError, match="cannot apply"):
        read(data, count="n", missing="n=9")


def test_a_code_can_be_given_for_chosen_columns():
    data = DATA.assign(t1=DATA["t1"].mask(DATA.index < 5, 9))
    everywhere = read(data, prevalence="age", missing="9")
    assert everywhere.subjects == 57
    assert re.search("9 .*'age'.*missing=.t1=9", str(everywhere.warnings[0]))
    for missing in ("t1=9", {"t1": [9, 99]}):
        chosen = read(data, prevalence="age", missing=missing)
        assert (chosen.subjects, chosen.warnings) == (60, ())
    with pytest.raises(InputError, match="Did you mean"):
        read(data, missing="t11=9")


@pytest.mark.parametrize("saved", ["single", "text", "commas"])
def test_a_code_matches_through_rounding(tmp_path, saved):
    source = data = DATA.assign(age=DATA["age"].mask(DATA.index < 10, 99.9).astype("float32"))
    if saved != "single":
        marks = {"sep": ";", "decimal": ","} if saved == "commas" else {}
        data.astype(float).to_csv(source := tmp_path / "data.csv", index=False, **marks)
    assert read(source, prevalence="age", missing="age=99.9").subjects == 50


@pytest.mark.parametrize("cell", ["#REF!", "=1-0"])
def test_a_faulty_cell_is_refused_by_place(tmp_path, cell):
    book = openpyxl.Workbook()
    for row in [["A title"], TESTS, *DATA[TESTS].to_numpy().tolist(), [1, cell, 0]]:
        book.active.append(row)
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(InputError, match=r"Row 63, column 't2'.*spreadsheet error"):
        read(tmp_path / "data.xlsx")


def test_a_faulty_cell_in_an_old_workbook(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for column, name in enumerate(TESTS):
        sheet.write(0, column, name)
    sheet.write(1, 0, 1)
    sheet.row(1).set_cell_error(1, "#REF!")
    book.save(str(tmp_path / "data.xls"))
    with pytest.raises(InputError, match=r"Row 2, column 't2': '#REF!'"):
        read(tmp_path / "data.xls")


def test_ids_are_matched_as_people_read_them():
    def visits(*ids):
        return pd.DataFrame(
            [(name, t, 0, None) for t, name in enumerate(ids, 1)], columns=VISIT_COLUMNS
        )

    assert studies.screening(visits("A1", "A\uff11", "A\u200b1")).subjects == 1
    assert "similar-labels" in codes(studies.screening(visits("A1", "a1")))
    with pytest.raises(InputError, match="#DIV/0!"):
        studies.screening(visits("A1", "#DIV/0!"))


def test_a_rater_may_be_called_na():
    long = pd.DataFrame({"id": [1, 1, 2, 2], "who": ["NA", "JB"] * 2, "y": [0, 1, 1, 1]})
    assert studies.ordinal_raters(long, subject="id", rater="who", rating="y").raters == (
        "JB",
        "NA",
    )


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_unmarked_utf_16_with_polish_letters(tmp_path, encoding):
    DATA.assign(town=["Łódź", "Gdańsk"] * 30).to_csv(tmp_path / "d.csv", encoding=encoding)
    assert read(tmp_path / "d.csv", prevalence="town").covariates.groups[1] == "town=Łódź"


@pytest.mark.parametrize(
    "times",
    [np.float32([0.3] * 4), [0.3, 0.1 + 0.2] * 2, [2020.3 - 2020, 0.300000012, 0.3, 0.29999998]],
)
def test_times_that_differ_by_rounding_are_one(times):
    data = pd.DataFrame({"subject": range(4), "time": times, "screen": [0, 1, 1, 1]})
    study = studies.screening(data.assign(confirm=[None, 1, 1, 1]), sensitivity=1, at="0.3")
    fit = mcem.fit(study, seed=1, interval="none")
    assert fit.estimates["estimate"]["incidence[0.3]"] == pytest.approx(0.75)


def days_to(date, **options):
    frame = pd.DataFrame([("a", date, 0, None)], columns=VISIT_COLUMNS)
    return studies.screening(frame, baseline="2020-01-01", **options).time.item()


@pytest.mark.parametrize(
    "date", ["01.02.2020.", "01 02 2020", "010220", "01022020", "1/2/20 00:00", "01. 02. 2020"]
)
def test_the_date_order_binds_every_spelling(date):
    assert (days_to(date, date_order="dmy"), days_to(date, date_order="mdy")) == (31, 1)
    with pytest.raises(InputError, match="--date-order"):
        days_to(date)


@pytest.mark.parametrize(
    "date",
    ["Sat 01/02/2020", "20200201", "1st Feb 2020", "01FEB2020:00:00:00", "2020-02-01T00:00:00Z"],
)
def test_a_date_that_reads_one_way(date):
    assert days_to(date) == days_to(date, date_order="dmy") == 31


@pytest.mark.parametrize("date", ["13/02/2020", "Sat 01/02/2020", "Feb 2020", "43862"])
def test_a_date_that_breaks_the_order_is_refused(date):
    with pytest.raises(InputError, match="not a date"):
        days_to(date, date_order="mdy")
