import csv
import io
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dante import PlantError
from dante.plant.check_report import CheckReport
from dante.plant.tables.table import Table


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "table.csv"

    def read(content, max_rows=1000, required=("name", "devil"), **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = Table(path, required, max_rows, report := CheckReport(), **options)
        report.raise_if_errors()
        return table

    return read


def cells(table):
    return [row.cells for row in table.rows]


def workbook(*sheets, change=lambda book: None):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for sheet, rows in zip([book.active, *(book.create_sheet() for _ in sheets[1:])], sheets, strict=True):
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(saved)
    return saved.getvalue()


NOTES = st.lists(st.sampled_from([*'ab ,;\t"#\n', "clé", "°C"]), min_size=1).map("".join).map(str.strip).filter(bool)


@given(
    notes=st.lists(NOTES, min_size=1, max_size=4),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    delimiter=st.sampled_from(",;\t"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.sampled_from(["", "Magnets\n\n", '"An open quote\n', "# name, devil, and more\n", "sep=;\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    padding=st.integers(0, 3),
)
def test_every_way_of_saving_gives_the_same_cells(read, notes, encoding, delimiter, ending, above, quoting, padding):
    text = io.StringIO()
    rows = [[" Name", "DEVIL ", "My Note"], [], *([" A ", "300", note] for note in notes), ["", "", ""]]
    csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=quoting).writerows(
        row + [""] * padding for row in rows
    )
    table = read((above + text.getvalue()).replace("\n", ending).encode(encoding))
    assert cells(table) == [{"name": "A", "devil": "300", "my_note": note} for note in notes]


@given(st.binary(max_size=60), st.sampled_from([b"", b"name,devil\n", b"PK\x03\x04", b"\xff\xfe"]))
def test_any_bytes_are_a_table_or_a_plain_error(read, junk, start):
    try:
        assert {"name", "devil"} <= set(read(start + junk).headings)
    except PlantError as error:
        assert str(error).startswith("table.csv")  # noqa: PT017


def test_a_windows_line_pasted_into_utf_8_spoils_neither(read):
    table = read("name,devil\nprès,20 °C\n".encode() + "clé,1".encode("cp1252"))
    assert cells(table) == [{"name": "près", "devil": "20 °C"}, {"name": "clé", "devil": "1"}]


def test_a_column_marked_as_the_sites_own_is_left_out(read):
    table = read("#,name,# max,devil,#remarks\n1,A,5,300,old\n2,,,,spare")
    assert (table.headings, cells(table)) == (["name", "devil"], [{"name": "A", "devil": "300"}])


def test_rows_keep_the_lines_that_an_editor_shows(read):
    table = read('title\nname,devil\n\n"two\nlines" ,1\n# a comment, "open\nB,2\n#REF!,3')
    assert table.preamble == ["title"]
    assert [(row.line, row.cells["name"]) for row in table.rows] == [(4, "two\nlines"), (7, "B"), (8, "#REF!")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no header"),
        ("title\nname;devli\nA;300", "line 2: the header has no column devil. Is 'devli' meant to be it"),
        ("name,devil,Name\n", "line 1: the column 'name' is there twice"),
        ("name,devil\nA,300,5\n", "line 2: '5' is in column 3, which has no heading"),
        ('name,devil\nA,"300\nB,300\nC,"3"0\n', r"line 2: a quotation mark(?s:.*)line 4: a quotation mark"),
        (b"\xd0\xcf\x11\xe0 and so on", "old .xls"),
        (b"name,devil\n\x81\x8d", "is not text"),
        (b"name,devil\nA,1\n\xcc\xe0\xe3\xed\xe8\xf2,2", "line 3: this is neither UTF-8 nor Windows-1252"),
        (b"PK\x03\x04 cut off", "is damaged"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(read, text, message):
    with pytest.raises(PlantError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("name;devil\n-12,5;1", "-12.5"),
        ("name;devil\n1,500;2,5", "1.500"),
        ("name;devil\n1.234,5;1", "1234.5"),
        ('name,devil\n"1,234.5",1', "1234.5"),
        ("name,devil\n1.500,1", "1.500"),
        ("name,devil\n−1 500,1", "-1500"),
        ("name;devil\n1,500;1", None),
        ("name;devil\n1.500;2,5", None),
        ('name,devil\n"1,500",1', None),
    ],
)
def test_a_decimal_mark_is_understood_and_a_doubtful_one_never_guessed(read, text, number):
    table = read(text)
    if number:
        assert table.normalise_number(table.rows[0].cells["name"]) == number
    else:
        with pytest.raises(ValueError, match="can be read in two ways; write 1500 or"):
            table.normalise_number(table.rows[0].cells["name"])


@pytest.mark.parametrize("delimiter", "\t;,")
def test_a_file_with_no_header_can_be_given_its_columns(read, delimiter):
    text = "QUATM001\t42.250\t-\t2\nWGLE*001\t-0.000\t*\t1".replace("\t", delimiter)
    table = read(text, required=["name", "current", "polarity", "state"], headed=False)
    assert (table.header_line, [row.line for row in table.rows]) == (0, [1, 2])
    assert table.rows[1].cells == {"name": "WGLE*001", "current": "-0.000", "polarity": "*", "state": "1"}


def test_a_workbook_is_read_from_the_sheet_that_has_the_table(read):
    table = read(
        workbook([["Read me"]], [["Title"], [], [None, "Name ", "devil"], [None, 1.125, 300.0], [None, " a ", True]])
    )
    assert [(row.line, *row.cells.values()) for row in table.rows] == [(4, "1.125", "300"), (5, "a", "True")]
    assert table.normalise_number(table.rows[0].cells["name"]) == "1.125"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook([["name", "devil"]], [["name", "devil"]]), "a table on each of the sheets Sheet, Sheet1"),
        (workbook([["name", "devil"], ["A", "=1+2"]]), "line 2: the formula in B2 has no result"),
        (
            workbook([["name", "devil"], ["A", 1], ["B"]], change=lambda book: book.active.merge_cells("B2:B3")),
            "line 2: the cells B2:B3 are merged",
        ),
    ],
    ids=["two tables", "formula", "merged"],
)
def test_what_a_workbook_shows_but_does_not_hold_is_refused(read, content, message):
    with pytest.raises(PlantError, match=message):
        read(content)


def test_merged_cells_count_only_on_the_sheet_that_has_the_table(read):
    def merged_on(index):
        sheets = [["Read me"]], [["name", "devil"], ["a", 300], ["b"]]
        return workbook(*sheets, change=lambda book: book.worksheets[index].merge_cells("B2:B3"))

    assert len(read(merged_on(0)).rows) == 2
    with pytest.raises(PlantError, match="line 2: the cells B2:B3 are merged"):
        read(merged_on(1))


def test_the_limits_are_held_and_named(read):
    assert len(read("name,devil\n" + "A,1\n" * 5, max_rows=5).rows) == 5
    bomb = io.BytesIO()
    with zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive, archive.open("big", "w") as big:
        for _ in range(257):
            big.write(bytes(1 << 20))
    for content, message in (
        ("name,devil\n" + "A,1\n" * 6, "more than 5 rows"),
        (workbook([["name", "devil"], *[["A", 1]] * 200]), "more than 5 rows"),
        ("name,devil" + "\n" * 2_000_000, "more than 5 rows"),
        ("name,devil" + ",x" * 1000, "more than 1000 columns"),
        (bomb.getvalue(), "unpacks to over 256 MiB"),
    ):
        with pytest.raises(PlantError, match=message):
            read(content, max_rows=5)
    with pytest.raises(PlantError, match=r"and at least 800 more\.$"):
        read("name,devil\n" + "A,1,2\n" * 5000)
