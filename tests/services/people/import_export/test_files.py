"""Files as spreadsheets save them."""

import codecs
import io
import zipfile
from datetime import date

import openpyxl
import pytest

from app.services.people.import_export import table
from app.services.people.import_export.faults import BadFile
from app.services.people.import_export.progress import Progress

PLAIN = 'Login,Last Name\n00417,"Sample, Jr."\n'
ROW = {"login_id": "00417", "lastname": "Sample, Jr."}


def read(file, encoding=None):
    return table.read(file.encode() if isinstance(file, str) else file, encoding, Progress())


def workbook(*rows, edit=lambda book: None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    edit(book)
    book.save(file)
    return file.getvalue()


def with_part(name, size):
    file = io.BytesIO(workbook(["login"]))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(name, bytes(size))
    return file.getvalue()


@pytest.mark.parametrize(
    ("file", "line"),
    [
        (codecs.BOM_UTF8 + PLAIN.encode(), 2),
        *((PLAIN.encode(name), 2) for name in ("utf-16", "utf-16-le", "utf-16-be")),
        (PLAIN.replace("\n", "\r"), 2),
        ("LOGIN_ID;last-name\r\n00417;Sample, Jr.\r\n;\r\n", 2),
        ("login\tlastname\n\u200b00417\xa0\tSample, Jr.", 2),
        ("sep=:\nlogin:lastname\n00417:Sample, Jr.", 3),
        ('Staff, by login\n\n;Login;Last Name\n;;\n;="00417"; "Sample, Jr."\n;Login;Last Name', 5),
    ],
)
def test_each_way_of_saving_reads_alike(file, line):
    assert read(file).rows == [(line, ROW)]


def test_a_workbook_is_read_as_it_is_shown():
    def edit(book):
        book.active["A4"].number_format = "00000"
        book.create_sheet("Notes", 0).append(["Read me"])

    rows = [["Staff"], [], ["Login", "Last Name"], [417, "Sample, Jr."], [], ["007"], [12.0]]
    found = read(workbook(*rows, [date(2001, 3, 1)], ["x", "#N/A"], [1e17], edit=edit))
    assert found.rows == [(4, ROW), (6, {"login_id": "007"}), (7, {"login_id": "12"})]
    assert [(each.line, each.field) for each in found.errors] == [
        (8, "login_id"),
        (9, "lastname"),
        (10, "login_id"),
    ]
    assert found.warnings[0] == 'Of 2 sheets, only "Sheet" was read.'


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *((name, "cp932") for name in ("見本", "髙橋 太郎", "さくら", "林", "CG部")),
        *(
            (name, "cp1252")
            for name in ("Zoë", "Müller", "Hélène", "Éric", "O\u2019Brien", "Søren")
        ),
    ],
)
def test_a_code_page_is_inferred_and_named(name, encoding):
    found = read(f"login,lastname\na,{name}\n".encode(encoding))
    assert found.rows[0][1]["lastname"] == name
    assert name in found.warnings[0]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("角", "cp932"),
        ("ﾀﾛｳ", "shift_jis"),
        ("Dvořák", "windows-1250"),
        ("Łukasz", "windows-1250"),
        ("Иванов", "windows-1251"),
        ("王小明", "gbk"),
        ("김민준", "cp949"),
        ("山田", "euc-jp"),
        ("René", "mac-roman"),
        ("García", "mac-roman"),
    ],
)
def test_a_code_page_in_doubt_must_be_named(name, encoding):
    file = f"login,lastname\na,{name}\n".encode(encoding)
    with pytest.raises(BadFile) as refused:
        read(file)
    assert "line 2, encoding: in doubt" in refused.value.detail
    assert read(file, encoding).rows[0][1]["lastname"] == name


@pytest.mark.parametrize(
    ("make", "encoding", "cause"),
    [
        (lambda: "", None, "it is empty"),
        (lambda: "name,email\na,b", None, "no row names a login_id"),
        (lambda: "login,Login ID\na,b", None, "two columns"),
        (lambda: 'login,notes\na,"open\nb,x\n', None, "line 2, file: a cell opens with a quote"),
        (lambda: PLAIN, "zip", "must name a code page"),
        (lambda: b"login\nZo\xeb", "utf-8", "line 2, encoding: the file is not utf-8"),
        (lambda: "login\nZoë".encode() + b"\nZo\xeb", None, "line 3, encoding: in doubt"),
        (lambda: b"\xd0\xcf\x11\xe0\xa1\xb1", None, "old .xls"),
        (lambda: workbook(["login"])[:-40], None, "damaged"),
        (lambda: with_part("xl/worksheets/sheet2.xml", 100 * 2**20), None, "limit of 100 MiB"),
        (lambda: with_part("xl/more.xml", 10 * 2**20), None, "limit of 10 MiB"),
        (lambda: "login\n" + "a\n" * 100_001, None, "limit of 100,000 rows"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_by_its_cause(make, encoding, cause):
    with pytest.raises(BadFile) as refused:
        read(make(), encoding)
    assert cause in refused.value.detail
