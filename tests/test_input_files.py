"""Containers, encodings, dialects, numbers and stamps: one small table, written in many ways."""

import bz2
import gzip
import io
import lzma
import unicodedata
import zipfile
from datetime import datetime, time

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xlsxwriter
from desk import desk_fixture  # noqa: F401
from hypothesis import given
from hypothesis import strategies as st

from fleetpv import InputError
from fleetpv.readers import Request, delimited, files, limits, read, typed
from fleetpv.readers.options import options_by_kind

PLAIN = "time,plant,power_kw\n2025-06-13T10:00:00Z,Zürich,1234.5\n2025-06-13T11:00:00Z,007,-0.25\n"
TEN = 1749808800
ROWS = [(TEN, "Zürich", 1234.5), (TEN + 3600, "007", -0.25)]
SEMICOLONS = PLAIN.replace(",", ";")


def rows(source, **options):
    request = Request(options_by_kind(None, options)["power"], lambda: pl.Series(["Zürich", "007", "울산"]))
    frames = [table.frame for table in read("power", source, "Europe/Rome", request)]
    return pl.concat(frames).select("time", "plant", "power_kw").rows()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


FORMS = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-le"),
    "cp1252": PLAIN.encode("cp1252"),
    "separate accents": unicodedata.normalize("NFD", PLAIN),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "bars": PLAIN.replace(",", "|"),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "decimal comma": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace(".", ",").replace("1234", "1\u202f234"),
    "thousands apostrophes": PLAIN.replace("1234", "1'234"),
    "thousands commas": PLAIN.replace("1234.5", '"1,234.5"'),
    "typographic minus": PLAIN.replace("-0.25", "\u22120.25"),
    "blanks": PLAIN.replace(",", " , "),
    "blanks and quotes": PLAIN.replace(",", ", ").replace("Zürich", '"Zürich" '),
    "header case": PLAIN.replace("time,plant,power_kw", "TIME,Plant,Power (kW)"),
    "titles": "Export of meters\nPlant,all\nFrom,2025-06-13\n\n" + PLAIN,
    "units row": PLAIN.replace("power_kw\n", "power\n,,[W]\n").replace("1234.5", "1234500").replace("-0.25", "-250"),
    "blank rows": PLAIN.replace("5\n", "5\n\n  \n,,\n"),
    "totals": PLAIN + "Total,,1234.25\n",
    "repeated header": PLAIN.replace("1234.5\n", "1234.5\ntime,plant,power_kw\n"),
    "trailing separator": PLAIN.replace("5\n", "5,\n"),
    "unknown columns": PLAIN.replace("kw\n", "kw,row,energy\n").replace("5\n", '5,"two\nlines",7\n'),
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "zstd": pa.compress(PLAIN.encode(), "zstd", asbytes=True),
    "zip": zipped(**{"../up/a.csv": PLAIN, "README.txt": "Meter data"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_writing_gives_the_same_rows(desk, form):
    assert rows(desk.file(FORMS[form])) == ROWS


@pytest.mark.parametrize(
    "stamp",
    [
        *("2025-06-13T10:00Z", "2025-06-13 10:00:00.000+00:00", "2025-06-13T15:30:00+0530", "2025-06-13 05:00-05"),
        *("2025-06-13 12:00", "2025/6/13 12:00", "13.06.2025 12:00", "13/06/2025 12.00", "6/13/2025 12:00 PM"),
        *("13-Jun-25 12:00", "13 Juni 2025 12:00", "Jun 13 2025 10:00 UTC", "2025-06-13 12:00 CEST", "13.06.25 12:00"),
        *("20250613T100000Z", "202506131200", "2025061312", "2025년 6월 13일 12시", "2025-06-13 11:59:59.999"),
        *(
            "1749808800",
            "1749808800000",
            "1749808800.0",
            "45821.5",
            "2025-06-13 12:00-13:00",
            "2025-06-13T12:00+02:00[Europe/Rome]",
        ),
    ],
)
def test_stamps(desk, stamp):
    assert rows(desk.file(f"time,plant,power_kw\n{stamp},007,1\n")) == [(TEN, "007", 1)]


@pytest.mark.parametrize(
    "content",
    [
        "Date,Time,plant,power\n13/06/2025,12:00,007,1",
        "date,hour,plant,power\n2025-06-13,12,007,1",
        "year,month,day,hour,plant,power\n2025,6,13,12,007,1",
        "Time (UTC),plant,power\n2025-06-13 10:00,007,1",
        "time,Time Zone,plant,power\n2025-06-13 11:00,UTC+01:00,007,1",
        ",plant,power\n2025-06-13 12:00,007,1",
    ],
)
def test_time_in_other_columns(desk, content):
    assert rows(desk.file(content)) == [(TEN, "007", 1)]


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M"])
@pytest.mark.parametrize("zone", ["America/New_York", "America/St_Johns", "Pacific/Pago_Pago", "Pacific/Chatham"])
def test_offsets_on_both_sides_of_greenwich(desk, zone, form):
    stamps = pd.date_range("2025-11-01", periods=48, freq="h", tz=zone)
    written = [f"{stamp:{form}}{stamp.isoformat()[-6:]},007,1" for stamp in stamps]
    for cut in (slice(None), slice(3, 4), slice(10, 11)):
        found = rows(desk.file("\n".join(["time,plant,power_kw", *written[cut]])))
        assert [row[0] for row in found] == [stamp.timestamp() for stamp in stamps[cut]]


def test_ranges_of_time_are_not_offsets(desk):
    content = "date,time,plant,power\n2025-06-13,04:00-05:00,007,1\n2025-06-13,05:00 - 06:00,007,1\n"
    assert [row[0] for row in rows(desk.file(content))] == [TEN - 8 * 3600, TEN - 7 * 3600]


@pytest.mark.parametrize("mark", ["", "NaN", "n/a", "-", "#N/A", "unavailable", "-999", "-9999.0", "ERR", "65535"])
def test_missing_values(desk, mark):
    assert rows(desk.file(PLAIN.replace("-0.25", mark)), missing=["err", "65535"])[1][2] is None


def test_ambiguous_dates_need_their_order(desk):
    path = desk.file("time,plant,power_kw\n03/04/2025 02:00,007,1\n")
    with pytest.raises(InputError, match=r"line 2.*03/04/2025.*--date-order"):
        rows(path)
    assert rows(path, date_order="dmy")[0][0] == pd.Timestamp("2025-04-03T00:00Z").timestamp()
    assert rows(path, date_order="mdy")[0][0] == pd.Timestamp("2025-03-04T01:00Z").timestamp()
    with pytest.raises(InputError, match="--date-order"):
        rows(desk.file("time,plant,power_kw\n25/06/13 12:00,007,1\n"))
    assert rows(desk.file("time,plant,power_kw\n25/06/13 12:00,007,1\n"), date_order="ymd")[0][0] == TEN


@pytest.mark.parametrize("content", ['time,plant,power\n{},007,"1,234"', "time;plant;power\n{};007;1.234"])
def test_a_mark_before_three_digits_needs_the_decimal_option(desk, content):
    path = desk.file(content.format(TEN))
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        rows(path)
    assert {rows(path, decimal=mark)[0][2] for mark in ".,"} == {1.234, 1234}


def test_a_code_page_is_found_from_known_names_or_asked_for(desk):
    assert rows(desk.file(PLAIN.replace("Zürich", "울산").encode("cp949")))[0][1] == "울산"
    path = desk.file(PLAIN.replace("Zürich", "Тверь").encode("cp1251"))
    with pytest.raises(InputError, match="--encoding"):
        rows(path)
    assert rows(path, encoding="cp1251")[0][1] == "Тверь"


def test_options_override_the_dialect(desk):
    content = "time~plant~power_kw\nwhen~who~x~y\n1749808800~007~1~2\n"
    columns = {"time": "when", "plant": "2", "power": "y"}
    assert rows(desk.file(content), separator="~", header_row=2, column=columns) == [(TEN, "007", 2)]


def test_a_workbook_with_titles_typed_cells_and_several_sheets(desk):
    path = desk.folder / "meters.xlsx"
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("About").write(0, 0, "Meter export")
        for name, hour, value in (("Zürich", 12, 1234.5), ("007", 13, -0.25)):
            sheet = book.add_worksheet(name)
            sheet.write(1, 1, "Report")
            sheet.write_row(3, 1, ["Date", "Time", "Power (kW)"])
            sheet.write_datetime(4, 1, datetime(2025, 6, 13), book.add_format({"num_format": "dd/mm/yyyy"}))
            sheet.write_datetime(4, 2, time(hour), book.add_format({"num_format": "hh:mm"}))
            sheet.write(4, 3, value)
    assert rows(path) == ROWS
    assert rows(path, sheet="007") == ROWS[1:]


def test_folders_and_patterns(desk):
    header, *data = PLAIN.splitlines()
    for name, line in zip(("in/a.csv", "in/b.csv"), data, strict=True):
        desk.file(f"{header}\n{line}", name)
    desk.file("junk", "in/.hidden")
    assert rows(desk.folder / "in") == rows(desk.folder / "in" / "*.csv") == ROWS


def test_plain_files_are_read_in_parts_that_keep_their_places(desk, monkeypatch):
    monkeypatch.setattr(files, "CHUNK_BYTES", 61)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 200)
    monkeypatch.setattr(typed, "PART_ROWS", 7)
    frame = pl.DataFrame({"time": range(TEN, TEN + 50), "plant": "Zü\nrich", "power_kw": range(50)})
    frame.write_parquet(desk.folder / "p.parquet")
    text = desk.file(frame.write_csv(line_terminator="\r\n"))
    for path, places in ((text, range(2, 102, 2)), (desk.folder / "p.parquet", range(1, 51))):
        tables = list(read("power", path, None))
        assert len(tables) > 5
        assert pl.concat(table.frame for table in tables)["row"].to_list() == list(places)
        assert rows(path) == frame.rows()


def test_limits(desk, monkeypatch):
    monkeypatch.setattr(limits, "FREE_BYTES", 10_000)
    monkeypatch.setattr(limits, "LINE_BYTES", 10_000)
    monkeypatch.setattr(limits, "WHOLE_CELLS", 5)
    flood = PLAIN.encode() + b"\n" * 3_000_000
    assert "300 times its size" in desk.refusal("power", bz2.compress(flood))
    assert "300 times its size" in desk.refusal("power", zipped(a=flood))
    assert "a line beyond the limit" in desk.refusal("power", "x" * 20_000)
    assert "more than 5 cells" in desk.refusal("power", PLAIN.replace("power_kw", "power"))


def test_a_far_cell_does_not_fill_the_memory(desk):
    with xlsxwriter.Workbook(desk.folder / "far.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "time")
        sheet.write("XFD1048576", 1)
    assert "limit of 200,000,000 cells" in desk.refusal("power", desk.folder / "far.xlsx")


@given(
    values=st.lists(st.integers(-(10**4), 10**9).map(lambda n: n / 100), min_size=1, max_size=8),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), (",", "."), (".", ","), (" ", ","), ("", ",")]),
    form=st.sampled_from(["%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M:%S"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_mix_of_conventions_comes_back(tmp_path_factory, values, separator, marks, form, encoding):
    stamps = pd.date_range("2025-06-13 08:00", periods=len(values), freq="5h", tz="Europe/Rome")
    written = [f"{value:,.2f}".translate({44: marks[0], 46: marks[1]}) for value in values]
    path = tmp_path_factory.mktemp("mix") / "file.csv"
    frame = pd.DataFrame({"Timestamp": stamps.strftime(form), "Site": "Zürich", "Power [kW]": written})
    frame.to_csv(path, sep=separator, encoding=encoding, index=False)
    assert rows(path) == [(stamp.timestamp(), "Zürich", value) for stamp, value in zip(stamps, values, strict=True)]
