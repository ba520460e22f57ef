"""However a table was saved, it gives the same signals, or a message that names the cause."""

import gzip
import io
import pickle
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, strategies as st
from logs_support import CLEAN, assert_is_clean

import pyfditools as fdi

TEXT = CLEAN.to_csv(index=False)
HEAD, BODY = TEXT.split("\n", 1)


@given(
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    dates=st.sampled_from(
        [None, "%d.%m.%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%d %b %Y %H:%M:%S", "%Y%m%d%H%M%S"]
    ),
    title=st.sampled_from(["", "Anlage Süd\n\n", "# a, b; c\n", "Day:{0}2025-03-04\nRate:{0}1\n"]),
    units=st.booleans(),
    order=st.permutations(list(CLEAN)),
    numbered=st.booleans(),
)
def test_text(separator, decimal, encoding, ending, dates, title, units, order, numbered):
    text = CLEAN[order].to_csv(sep=separator, decimal=decimal, date_format=dates, index=numbered)
    head, body = text.split("\n", 1)
    beneath = separator.join([""] * numbered + ["" if x == "time" else "°C" for x in order])
    text = title.format(separator) + "\n".join([head, *[beneath] * units, body])
    assert_is_clean(fdi.read_log(io.BytesIO(text.replace("\n", ending).encode(encoding))))


def test_columns_between_spaces_under_a_comment(tmp_path):
    table = CLEAN.assign(time=np.arange(len(CLEAN)) / 10)
    np.savetxt(tmp_path / "a.dat", table, fmt="%12.3f", header=" ".join(table))
    log = fdi.read_log(tmp_path / "a.dat")
    assert log.dt == pytest.approx(0.1)
    assert_is_clean(log, time=table["time"])


def test_comments_and_repeated_rows_within_the_data():
    lines = TEXT.splitlines()
    lines[30:30] = ["# restarted, again", "", lines[29]]
    assert_is_clean(fdi.read_log(io.StringIO("\n".join(lines))))


def test_names_in_another_script():
    names = "время,температура на входе,температура на выходе,мощность нагревателя"
    data = f"{names}\n{BODY}".encode("cp1251")
    assert list(fdi.read_log(io.BytesIO(data))) == names.split(",")[1:]
    assert list(fdi.read_log(io.BytesIO(data), encoding="koi8-r")) != names.split(",")[1:]


def test_a_file_without_a_header():
    log = fdi.read_log(io.StringIO(BODY))
    assert np.array_equal(list(log.values()), CLEAN.iloc[:, 1:].T)


def test_numbers_as_names_need_the_header_keyword():
    log = fdi.read_log(io.StringIO(f"Tags\nt,101,102,103\n{BODY}"), header=1)
    assert list(log) == ["101", "102", "103"]


def test_a_line_whose_cells_have_slipped_is_left_out():
    lines = TEXT.splitlines()
    lines[11] = lines[11].replace(".", ",", 1)
    lines[21] = lines[21].replace(".", ",")
    with pytest.warns(UserWarning, match="2 lines .* more cells.*2 lost rows"):
        log = fdi.read_log(io.StringIO("\n".join(lines)))
    assert np.flatnonzero(np.isnan(log["inlet"])).tolist() == [10, 20]


def test_three_decimals_after_a_comma():
    text = "t{0}x\n0{0}1,250\n1{0}2,500\n"
    assert fdi.read_log(io.StringIO(text.format(";")))["x"].tolist() == [1.25, 2.5]
    with pytest.raises(ValueError, match=r"1250 or 1\.25; settle it with decimal="):
        fdi.read_log(io.StringIO(text.format("\t")))
    assert fdi.read_log(io.StringIO(text.format("\t")), decimal=".")["x"].tolist() == [1250, 2500]


def test_a_workbook_with_notes_and_a_title(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as writer:
        pd.DataFrame({"note": ["new pump"]}).to_excel(writer, sheet_name="notes")
        CLEAN.to_excel(writer, sheet_name="run", startrow=3, startcol=2, index=False)
        writer.sheets["run"]["A1"] = "Boiler 2"
    assert_is_clean(fdi.read_log(tmp_path / "a.xlsx"))
    with pytest.raises(ValueError, match=r"no sheet 'data'.*\['notes', 'run'\]"):
        fdi.read_log(tmp_path / "a.xlsx", sheet="data")


def test_a_second_sheet_of_data_is_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as writer:
        CLEAN[:50].to_excel(writer, sheet_name="short", index=False)
        CLEAN.to_excel(writer, sheet_name="long", index=False)
    with pytest.warns(UserWarning, match="and not 'short'"):
        assert_is_clean(fdi.read_log(tmp_path / "a.xlsx"))
    assert len(fdi.read_log(tmp_path / "a.xlsx", sheet=0).time) == 50


def test_a_stray_cell_far_from_the_table_takes_no_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="far from the table"):
        fdi.read_log(tmp_path / "a.xlsx")


def test_parquet_and_matlab(tmp_path):
    CLEAN.set_index("time").to_parquet(tmp_path / "a.parquet")
    assert_is_clean(fdi.read_log(tmp_path / "a.parquet"))
    seconds = np.arange(len(CLEAN)) / 4
    scipy.io.savemat(tmp_path / "a.mat", {"stamp": seconds, "gain": 2, **CLEAN.iloc[:, 1:]})
    assert_is_clean(fdi.read_log(tmp_path / "a.mat"), time=seconds)


def archive():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as file:
        file.writestr("a.csv", TEXT)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (HEAD.encode(), "no rows of numbers"),
        (gzip.compress(TEXT.encode(), mtime=0), "unpack"),
        (archive(), "no workbook"),
        (archive()[:200], "damaged"),
        (b"PAR1" + bytes(100), "Parquet"),
        (b"x" * 2_000_000, "no table"),
        (b"x\n1,5\n2,5\n3,5\n", "1 names .* 2 cells"),
        (f'{TEXT}"open,1\n'.encode(), "quotation mark"),
    ],
    ids=range(9),
)
def test_a_refusal_names_its_cause(content, cause):
    with pytest.raises(ValueError, match=cause):
        fdi.read_log(io.BytesIO(content))


@given(st.integers(0, 400), st.integers(0, 30), st.binary(max_size=8))
def test_damaged_text_is_read_or_refused(start, length, filling):
    data = TEXT[:400].encode()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)
        try:
            log = fdi.read_log(io.BytesIO(data[:start] + filling + data[start + length :]))
        except ValueError:
            return
    assert {len(x) for x in log.values()} == {len(log.time)}


def test_paths_that_lead_to_no_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="no file"):
        fdi.read_log(tmp_path / "*.csv")
    with pytest.raises(ValueError, match="pattern"):
        fdi.read_log(tmp_path)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"sheet": 0}, "sheet does not apply"),
        ({"value": "inlet"}, "value does not apply"),
        ({"good": 0}, "good does not apply"),
        ({"timezone": "Mars"}, "unknown"),
        ({"encoding": "hex"}, "unknown"),
        ({"controls": "heatr"}, "'heater' comes close"),
        ({"time": "clock"}, "clock"),
        ({"separator": ";;"}, "one character"),
    ],
)
def test_keywords_are_checked(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        fdi.read_log(io.StringIO(TEXT), **keywords)


def test_a_log_tells_what_was_found_and_can_be_stored():
    log = fdi.read_log(io.StringIO(CLEAN.assign(**{"<b>": 1, "remark": "ok"}).to_csv(sep=";")))
    for words in ("separator ';'", "from 2025-03-31 23:59:00", "dt = 1 s", "left out: 'remark'"):
        assert words in repr(log)
    assert "&lt;b&gt;" in log._repr_html_()
    copy = pickle.loads(pickle.dumps(log))
    assert repr(copy) == repr(log)
    assert_is_clean(copy[["inlet", "outlet", "heater"]])
    assert "outlet" in log
    assert "flow" not in log


def test_settings_for_each_channel_above_the_header():
    above = "Date,2025/03/31,2025/03/31,2025/03/31\nAxis,Time,Time,Time\nStep,1,1,1\nEnd,,,\n"
    assert_is_clean(fdi.read_log(io.StringIO(f"{above}X,inlet,outlet,heater\n{BODY}")))


def test_an_empty_line_in_a_single_column_is_a_missing_value():
    found = fdi.read_log(io.StringIO("x\n1\n5\n\n2\n\n"))["x"]
    np.testing.assert_array_equal(found, [1, 5, np.nan, 2])
