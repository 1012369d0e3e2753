"""A file as people save it gives the numbers of a clean one, or a message that names the cause."""

import csv
import gzip
import random
import re
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from tables.beam import INPUTS, OUTPUTS, assert_same, disjoint, nested, save

import mlcf
from mlcf.config.loading import load_campaign
from mlcf.core.errors import InputError
from mlcf.formats import read_table
from mlcf.formats.table import LIMITS, Dialect, Reading
from mlcf.tables.loading import Request, load_runs
from mlcf.tables.writing import write_table

TABLE, LEVELS = disjoint()
CLEAN = TABLE.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = TABLE.to_csv(index=False, sep=";", decimal=",")
SCIENTIFIC = TABLE.to_csv(index=False, float_format="%.17E")
PLAIN = mlcf.estimate(LEVELS, INPUTS, method="mlmc")

TEXTS = {
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "    "),
    "padded": CLEAN.replace(",", " , "),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "excel's separator line": "sep=;\n" + EUROPEAN,
    "thousands": TABLE.to_csv(index=False, float_format="{:,}".format),
    "title": "Beam study, second attempt\nExported: 2024-02-01\n\n" + CLEAN,
    "comments": f'# a 6" beam, load in N\n{HEADER}\n# restarted\n{BODY}# end\n',
    "savetxt": f"# {CLEAN}".replace(",", " "),
    "units row": f"{HEADER}\n,N,m,mm,-\n{BODY}",
    "blank rows": CLEAN.replace("\n1,", "\n\n,,,,\n1,"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "header case": " LEVEL , Load (N),Length [m],sag,strain\n" + BODY,
    "fortran": SCIENTIFIC.replace("E", "D"),
    "minus sign": SCIENTIFIC.replace("-", "−"),
    "full width": f"{HEADER}\n" + BODY.replace("1", "１").replace(".", "．"),
    "appended files": TABLE[:9].to_csv(index=False) + TABLE[9:].iloc[:, ::-1].to_csv(index=False),
    "pandas index": TABLE.to_csv(),
    "levels as floats": TABLE.astype(float).to_csv(index=False),
    "remarks": TABLE.assign(remark='said "fine",\nI think\0').to_csv(index=False),
}
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman"]


def same(cli, *arguments):
    found = cli.estimate(*arguments, "--method", "mlmc")
    assert_same(found, PLAIN)
    assert (found["runs"], found["failed"]) == ([36, 18, 6], [0, 0, 0])
    return found


@pytest.mark.parametrize("form", TEXTS)
def test_text(cli, form):
    Path("t.csv").write_bytes(TEXTS[form].encode())
    same(cli, "t.csv")


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings(cli, encoding):
    Path("t.csv").write_bytes(f"Träger für Brücken\n{EUROPEAN}".encode(encoding))
    same(cli, "t.csv")


@pytest.mark.parametrize(("name", "encoding"), [("длина", "cp1251"), ("長さ", "cp932")])
def test_the_inputs_names_tell_the_code_page(cli, name, encoding):
    campaign = Path("c.yaml")
    campaign.write_text(campaign.read_text().replace("length", name), encoding="utf-8")
    Path("t.csv").write_bytes(CLEAN.replace("length", name).encode(encoding))
    assert encoding in same(cli, "t.csv")["notes"][0]


def test_a_stray_byte_leaves_utf8_names_alone(cli):
    Path("t.csv").write_bytes(b"# \xe9\n" + CLEAN.replace("sag", "flèche").encode())
    assert list(cli.estimate("t.csv", "--method", "mlmc")["outputs"]) == ["flèche", "strain"]


@pytest.mark.parametrize(
    ("cells", "decimal", "numbers"),
    [
        (["1.0D-3", "2.5d+2", "1.5-100", ".5", "+3."], None, [1e-3, 250, 1.5e-100, 0.5, 3]),
        (["1,234", "0,5"], None, [1.234, 0.5]),
        (["1.234", "5.678"], None, [1.234, 5.678]),
        (["1,234", "1,234.5"], None, [1234, 1234.5]),
        (["1.234", "1.234,5", "1 234,5"], None, [1234, 1234.5, 1234.5]),
        (["1,234", "5,678"], "comma", [1.234, 5.678]),
        (["1,234", "5,678"], "point", [1234, 5678]),
        (["1_000", "10²", "2024-001", "7"], None, [np.nan, np.nan, np.nan, 7]),
    ],
)
def test_numbers(tmp_path, cells, decimal, numbers):
    path = tmp_path / "t.csv"
    path.write_text("level;y\n" + "".join(f"0;{cell}\n" for cell in cells), encoding="utf-8")
    table = read_table(path, Reading(decimal={"comma": ",", "point": "."}.get(decimal)))
    np.testing.assert_array_equal(table.columns["y"].numbers, numbers)


def test_workbook_with_a_title_a_margin_and_notes(cli):
    with pd.ExcelWriter("t.xlsx") as book:
        pd.DataFrame({"about": ["runs of May"], "by": ["the lab"]}).to_excel(
            book, sheet_name="Notes"
        )
        TABLE.to_excel(book, sheet_name="Runs", index=False, startrow=3, startcol=1)
        book.sheets["Runs"]["A1"] = "Beam study"
    assert "'Runs', and not Notes" in same(cli, "t.xlsx")["notes"][0]


def test_two_sheets_of_runs_need_a_choice(cli):
    with pd.ExcelWriter("t.xlsx") as book:
        disjoint(seed=2)[0].to_excel(book, sheet_name="May", index=False)
        TABLE.to_excel(book, sheet_name="June", index=False)
    assert "sheets May, June. Pick one with --sheet" in cli.refusal("t.xlsx")
    same(cli, "t.xlsx", "--sheet", "june")


def test_a_formula_gives_its_saved_value_and_never_passes_for_a_failure(cli):
    TABLE.to_excel("t.xlsx", index=False)
    book = openpyxl.load_workbook("t.xlsx")
    book.active["D2"] = "=B2*C2"
    book.save("t.xlsx")
    assert "row 2, column 'sag': '=B2*C2' is not a number" in cli.refusal("t.xlsx")
    saved = f"<f>B2*C2</f><v>{TABLE.sag[0]}</v>".encode()
    with zipfile.ZipFile("t.xlsx") as old, zipfile.ZipFile("computed.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<f>B2\*C2</f><v( ?/|></v)>", saved, old.read(name)))
    same(cli, "computed.xlsx")


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_along_runs(cli, form):
    TABLE.to_xarray().assign(gravity=9.81).to_netcdf("t.nc", format=form, engine="netcdf4")
    same(cli, "t.nc")


def test_netcdf_that_a_crash_left_unfinished(cli):
    with netCDF4.Dataset("t.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("run", len(TABLE))
        for name, column in TABLE.items():
            written = slice(-1 if name == "sag" else None)
            file.createVariable(name, "f8", ["run"])[written] = column[written]
    assert cli.estimate("t.nc", "--method", "mlmc")["failed"] == [0, 0, 1]
    Path("t.nc").write_bytes(Path("t.nc").read_bytes()[:-16])
    assert "cannot be read as netCDF" in cli.refusal("t.nc")


def test_netcdf_as_a_grid_of_points_and_levels(cli):
    table, levels = nested((8, 8))
    grid = {name: (("level", "point"), table[name].to_numpy().reshape(2, 8)) for name in OUTPUTS}
    inputs = {name: ("point", table[name][:8].to_numpy()) for name in ("load", "length")}
    xr.Dataset(grid | inputs).to_netcdf("t.nc")
    finest = mlcf.Level(levels[0].points, levels[0].values + levels[1].values)
    found = cli.estimate("t.nc", "--method", "mlmc")
    assert_same(found, mlcf.estimate([finest], INPUTS, method="mlmc"))
    assert found["runs"] == [8, 8]


def test_several_files_of_different_forms(cli):
    TABLE[20:].rename(columns=str.upper).to_excel("b.xlsx", index=False)
    same(cli, save(TABLE[:20]), "b.xlsx")


def with_cell(row, column, cell):
    table = TABLE.astype(object)
    table.loc[row - 2, column] = cell
    return table.to_csv(index=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "t.csv is empty"),
        (HEADER, "has a header, but no rows"),
        (BODY, "has no header"),
        (BODY + CLEAN, "row 1: this looks like a run, but the header is below it, in row 61"),
        (CLEAN.replace("length", "lenght"), "no column for the input 'length'. Is it 'lenght'?"),
        (CLEAN.replace("strain", "sag"), "row 1: 2 columns are named 'sag'"),
        (with_cell(7, "load", ""), "row 7, column 'load': an empty or NaN cell"),
        (with_cell(7, "sag", "about 3"), "row 7, column 'sag': 'about 3' is not a number"),
        (with_cell(7, "length", 3.5), "row 7, column 'length': '3.5' is outside"),
        (with_cell(7, "level", 0.5), "row 7, column 'level': '0.5' is not a level's number"),
        (with_cell(7, "sag", "1,234"), "row 7, column 'sag': '1,234' may have a decimal mark or"),
        (CLEAN.replace(".", ","), "row 2: it has 9 cells, and the header has 5"),
        (CLEAN.replace("\n1,", '\n1,"', 1), "opens a quote that it does not close"),
        (TABLE.drop(columns=OUTPUTS).to_csv(index=False), "has no column of outputs"),
        (TABLE.drop(columns="level").to_csv(index=False), "no column for the runs' 'level'"),
        (gzip.compress(CLEAN.encode(), mtime=0), "is compressed"),
        (bytes(range(256)), "is not a table"),
        (b"PK\x03\x04 and no more", "is damaged, or is no xlsx workbook"),
        (b"\x89HDF and no more", "cannot be read as netCDF"),
    ],
    ids=lambda value: f"{value[:24]!r}",
)
def test_refusals_name_the_cause(cli, content, message):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert message in cli.refusal("t.csv")


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx", "t.nc"])
def test_a_damaged_file_is_read_or_refused_and_never_crashes(cli, name):
    table = TABLE[::4].assign(design="iid", chain=0, draw=range(15), term="any", run_seconds=1)
    write_table({key: it.to_numpy() for key, it in table.items()}, Path("t.xlsx"), Dialect())
    table.to_xarray().to_netcdf("t.nc", format="NETCDF3_CLASSIC")
    save(table)
    campaign, whole = load_campaign("c.yaml", need="inputs"), Path(name).read_bytes()
    rng, refused = random.Random(0), 0
    pieces = [b"", b",", b";", b"\n", b'"', b"#", b"-", b"\0", b"\xff", b"1e999", b"9" * 30, b"a"]
    for _ in range(60):
        at = rng.randrange(len(whole))
        Path(name).write_bytes(
            whole[:at] + rng.choice(pieces) + whole[at + rng.choice([1, 9, 9999]) :]
        )
        try:
            load_runs(campaign, Request([Path(name)]))
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx", "t.nc"])
@pytest.mark.parametrize("what", ["bytes", "rows", "columns", "cells", "levels"])
def test_limits(cli, monkeypatch, what, name):
    save(TABLE)
    TABLE.to_excel("t.xlsx", index=False)
    TABLE.to_xarray().to_netcdf("t.nc")
    monkeypatch.setitem(LIMITS, what, 2)
    assert f"more than 2 {what}, which is the limit" in cli.refusal(name)


def test_too_many_rows_are_refused_before_any_is_parsed(cli):
    Path("t.csv").write_bytes(b"level,y\n" + b"0,1,2\n" * (LIMITS["rows"] + 1000))
    assert "more than 5,000,000 rows" in cli.refusal("t.csv")


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        *((kind, {}) for kind in ("i1", "i2", "i4", "f4", "f8")),
        ("i2", {"scale_factor": 0.5, "add_offset": 300.0}),
        ("i2", {"scale_factor": 0.5, "valid_range": np.array([2, 6], "i2")}),
        ("f8", {"valid_min": 2.0}),
        ("f4", {"valid_max": np.float32(6), "missing_value": np.float32(3)}),
        ("i4", {"missing_value": np.array([2, 3], "i4"), "_FillValue": 4}),
        ("i1", {"_Unsigned": "true", "valid_range": np.array([2, -6], "i1"), "_FillValue": -1}),
    ],
)
def test_netcdf_cells_are_missing_where_netcdf4_masks_them(tmp_path, form, kind, attributes):
    with netCDF4.Dataset(path := tmp_path / "t.nc", "w", format=form) as file:
        file.createDimension("run", 10)
        y = file.createVariable("y", kind, "run", fill_value=attributes.get("_FillValue"))
        y[:8] = np.arange(8)
        y.setncatts({name: it for name, it in attributes.items() if name != "_FillValue"})
    with netCDF4.Dataset(path) as file:
        expected = file["y"][:].astype(float).filled(np.nan)
    np.testing.assert_array_equal(read_table(path, Reading()).columns["y"].numbers, expected)


@pytest.mark.parametrize(("text", "cut"), [(SCIENTIFIC, 2), (SCIENTIFIC, 9), (CLEAN, 12)])
def test_a_last_row_that_is_cut_off_is_refused(cli, text, cut):
    Path("t.csv").write_text(text[:-1])
    same(cli, "t.csv")
    Path("t.csv").write_text(text[:-cut])
    assert "seems to be cut off" in cli.refusal("t.csv")


@pytest.mark.parametrize("word", ["a\r=1+1", "a\n=1+1", "a\r\n@b", "\r=1", " =1"])
def test_a_line_end_in_a_word_starts_no_row_and_no_formula(tmp_path, word):
    write_table({"w": np.array([word]), "y": np.array([1.5])}, tmp_path / "t.csv", Dialect())
    with (tmp_path / "t.csv").open(newline="") as file:
        _, (cell, y) = csv.reader(file)
    assert (cell.removeprefix("'"), y) == (word, "1.5")
    assert not cell.lstrip().startswith("=")
