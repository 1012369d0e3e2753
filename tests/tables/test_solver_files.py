"""Text and arrays as solvers, NumPy, MATLAB and R write them."""

import io
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from tables.plate import X, assert_runs, level, read, refusal

from mlcf.core.errors import InputError

pytestmark = pytest.mark.usefixtures("cli")

RUNS, FINE = level(0), level(1)
A, B, Y = RUNS.to_numpy().T
DATA = Path(__file__).parent.parent / "data"


def rows(form):
    return "".join(form.format(*row, i=i + 1) + "\n" for i, row in enumerate(RUNS.to_numpy()))


def savetxt(**options):
    np.savetxt(text := io.StringIO(), RUNS, **options)
    return text.getvalue()


COMSOL = "% Model:    plate.mph\n% Date:     Mar 3 2025, 09:12\n% Table:    a and b - Sweep 1\n"
LONG = "Temperature, maximum (K), Point: (0.1, 2)"
ANSYS = "# \n# 12/16/2021 15:18:38\n# ,P1 - a,P2 - b [m],P5 - Max Stress [Pa]\n#\n# The header.\n"
# Each file, and the name of its output.
TEXTS = {
    "comsol": (f"{COMSOL}% {'a (m)':23}{'b (W)':25}{LONG}\n" + rows("{:<25}" * 3), LONG),
    "comsol, a long name first": (
        f"{COMSOL}% Temperature at the far corner (K) a (m)      b\n" + rows("{2:<36}{0:<11}{1}"),
        "Temperature at the far corner (K)",
    ),
    "comsol's csv": (
        f'% Model,p.mph\n% Date,"Mar 3 2025, 09:12"\n% a (m),b (W),"{LONG}"\n' + rows("{},{},{}"),
        LONG,
    ),
    "dakota": (
        "%eval_id interface   a   b   response_fn_1 \n" + rows("{i}  NO_ID  {}  {}  {} "),
        "response_fn_1",
    ),
    "dakota, numbered interface": ("%eval_id interface a b y\n" + rows("{i} 0 {} {} {}"), "y"),
    "openfoam": (
        "# Forces\n# CofR : (0 0 0)\n#\n# a       \tb       \tCd\n" + rows("{:<10}\t{}\t{}"),
        "Cd",
    ),
    "abaqus": ("** Results of a and b\n**\n** a, b, U2\n" + rows("{}, {}, {},"), "U2"),
    "a report": (
        "Field report\n\n         a         b Max Mises\n"
        + "-" * 30
        + "\n"
        + rows("{:10}" * 3)
        + "\n     Total        48        71\n",
        "Max Mises",
    ),
    "savetxt, commas in the header": (savetxt(header="a, b, y"), "y"),
    "savetxt, spaces in the header": (savetxt(header="a b y", delimiter=","), "y"),
    "savetxt, a sentence first": (savetxt(header="a and b\na b y\n[m] [m] [N]"), "y"),
    "savetxt, units": (savetxt(header="a [m] b [m] y [N m]"), "y [N m]"),
    "tabs after the mark": ("#\ta\tb\ty\n" + rows("{}\t{}\t{}"), "y"),
    "an empty comment": ("#\na,b,y\n" + rows("{},{},{}"), "y"),
    "no space after the mark": ("#a,b,y\n" + rows("{},{},{}"), "y"),
    "the mark heads a count": ("# a b y\n" + rows("{i} {} {} {}"), "y"),
    "c": ("// columns: a b y\n" + rows("{} {} {}") + "// done in 3 s\n", "y"),
    "fortran": ("! a  b  y\n" + rows(" {:.6E} {:.6E} {:.7E}"), "y"),
    "nastran": ("$ a b y\n" + rows("{} {} {}"), "y"),
    "tecplot": ('TITLE = "t"\nVARIABLES = "a", "b", "y"\nZONE I=24\n' + rows("{} {} {}"), "y"),
    "numbered names": ("# 1:a 2:b 3:peak load\n" + rows("{} {} {}"), "peak load"),
    "a line for each name": (
        "# Column 1: a (m)\n# Column 2: b\n# Column 3: y\n" + rows("{} {} {}"),
        "y",
    ),
    "ansys": (ANSYS + "Name,P1,P2,P5\n" + rows("DP {i},{},{},{}"), "Max Stress [Pa]"),
    "ansys, names in the header": ("# Name,P1 - a (mm),P2 - b,y\n" + rows("{i},{},{},{}"), "y"),
    "codes in another order": ("# x2 = a\n# x1 = b\n# f = y\nx1 x2 f\n" + rows("{1} {0} {2}"), "y"),
    "descriptions": ("# a: length\n# b: width\n# y: area\na,b,y\n" + rows("{},{},{}"), "y"),
    "a sentence above a header": ("# a b level\na,b,y\n" + rows("{},{},{}"), "y"),
    "r's write.table": ('"a" "b" "y"\n' + rows('"{i}" {} {} {}'), "y"),
    "r's write.csv2": ('"";"a";"b";"y"\n' + rows('"{i}";{};{};{}').replace(".", ","), "y"),
    "a spreadsheet's last rows": (
        "case,a,b,y\n" + rows("c{i},{},{},{}") + "Mean,1,2,4\nStd dev,.5,1,2\n",
        "y",
    ),
    "appended, in another order": (
        "# a b y\n"
        + RUNS[:9].to_csv(sep=" ", header=False, index=False)
        + "# y b a\n"
        + RUNS[9:].iloc[:, ::-1].to_csv(sep=" ", header=False, index=False),
        "y",
    ),
}


@pytest.mark.parametrize("form", TEXTS)
def test_headers(form):
    text, output = TEXTS[form]
    Path("t.txt").write_text(text)
    assert_runs(loaded := read("t.txt"), RUNS)
    assert loaded.outputs.names == [output]


def test_openfoam_vectors_are_several_columns():
    Path("t.dat").write_text("# a\tb\t(f_x f_y)\n" + rows("{0}\t{1}\t({2} {0})"))
    assert_runs(read("t.dat"), RUNS.assign(z=A))


def test_names_that_cannot_be_told_apart_are_refused():
    Path("t.txt").write_text("a b max stress sag\n" + rows("{0} {1} {2} {2}"))
    assert "5 words (a, b, max, stress, sag), and the rows under it have 4" in refusal("t.txt")


@pytest.mark.parametrize("form", ["aligned", "single spaces", "ragged"])
def test_an_empty_cell_between_spaces_shifts_no_other(form):
    table = RUNS.assign(z=A + 10)
    table.loc[3, "y"] = np.nan
    text = table.to_string(index=False, na_rep="")
    if form == "single spaces":
        text = table.to_csv(sep=" ", index=False)
    if form == "ragged":
        text = "\n".join(" ".join(line.split()) for line in text.splitlines())
        table.loc[3, "z"] = np.nan
    Path("t.txt").write_text(text)
    assert_runs(read("t.txt"), table)


RECORDS = RUNS.to_records(index=False)
ARRAYS = {
    "vectors": {"a": A, "b": B, "y": Y, "gravity": 9.81, "time": np.arange(5.0)},
    "rows and columns": {"a": A[:, None], "b": B[None], "y": Y},
    "a matrix and its names": {"data": RUNS.to_numpy(), "names": np.array(["a", "b", "y"])},
    "records": {"runs": RECORDS},
}


def saved(suffix, arrays):
    if suffix == "mat":
        scipy.io.savemat("t.mat", arrays, do_compression=True)
    else:
        np.savez_compressed("t.npz", **arrays)
    return f"t.{suffix}"


@pytest.mark.parametrize("suffix", ["npz", "mat"])
class TestArrays:
    @pytest.mark.parametrize("form", ARRAYS)
    def test_with_names(self, suffix, form):
        assert_runs(read(saved(suffix, ARRAYS[form])), RUNS)

    @pytest.mark.parametrize("x", [X, X.T])
    def test_a_matrix_of_inputs_is_in_the_stated_order(self, suffix, x):
        loaded = read(saved(suffix, {"X": x, "Y": np.column_stack([Y, -Y])}))
        assert_runs(loaded, RUNS.assign(z=-Y), warns="are taken as a, b")

    @pytest.mark.parametrize("tags", [("_lf", "_hf"), ("0", "1"), ("t_c", "t_f")])
    def test_each_level_has_its_own(self, suffix, tags):
        arrays = {}
        for tag, table in zip(tags[::-1], (FINE, RUNS), strict=True):
            arrays |= {f"X{tag}": table[["a", "b"]].to_numpy(), f"y{tag}": table.y.to_numpy()}
        assert_runs(read(saved(suffix, arrays)), RUNS, FINE, warns="have no names")

    def test_a_list_of_names_gives_the_inputs_order(self, suffix):
        arrays = {"X": X[:, ::-1], "Y": np.column_stack([Y, -Y]), "names": np.array(["b", "a"])}
        assert_runs(read(saved(suffix, arrays)), RUNS.assign(z=-Y))

    def test_a_file_may_state_its_one_level(self, suffix):
        Path(saved(suffix, FINE.to_dict("list") | {"level": 1})).rename("other")
        assert_runs(read("other", saved(suffix, RUNS.to_dict("list") | {"level": 0})), RUNS, FINE)

    def test_words_give_the_level(self, suffix):
        both = pd.concat([RUNS, FINE])
        words = np.array(["low"] * 24 + ["high"] * 12, dtype=object if suffix == "mat" else str)
        arrays = {name: it.to_numpy() for name, it in both.items()} | {"fidelity": words}
        assert_runs(read(saved(suffix, arrays)), RUNS, FINE)

    def test_a_shorter_level_without_inputs_is_refused(self, suffix):
        arrays = {"a": A, "b": B, "y_coarse": Y, "y_fine": Y[:12]}
        assert "y_fine has the shape (12,)" in refusal(saved(suffix, arrays))

    def test_a_damaged_file_never_crashes(self, suffix):
        path = Path(saved(suffix, ARRAYS["vectors"]))
        whole, rng, refused = path.read_bytes(), random.Random(0), 0
        for _ in range(25):
            at = rng.randrange(len(whole))
            path.write_bytes(whole[:at] + b"\xff" + whole[at + rng.choice([1, 9999]) :])
            try:
                read(path)
            except InputError:
                refused += 1
        assert refused


def test_one_array_with_fields():
    np.save("t.npy", RECORDS)
    assert_runs(read("t.npy"), RUNS)


def test_pickled_objects_are_not_opened():
    assert "Python objects" in refusal(saved("npz", {"runs": {"a": A}}))


def test_a_struct_for_each_level():
    structs = {"fine": FINE.to_dict("list"), "coarse": RUNS.to_dict("list")}
    assert_runs(read(saved("mat", structs)), RUNS, FINE)


def test_matlab_7_3():
    """The files were written by hdf5storage, which follows MATLAB's layout."""
    assert_runs(read(DATA / "plate_v7.3.mat"), RUNS)
    assert "save(..., '-v7')" in refusal(DATA / "plate_cells_v7.3.mat")


def test_a_sparse_matrix_beside_the_runs_is_left_out():
    arrays = {"a": A, "b": B, "y": scipy.sparse.csc_array(Y[:, None]), "K": scipy.sparse.eye(24)}
    assert_runs(read(saved("mat", arrays | {"model": {"M": scipy.sparse.eye(3)}})), RUNS)


def test_numbers_that_touch_are_parted_at_their_sign():
    text = "a b y\n" + rows("{} {} -{}")
    Path("t.txt").write_text(text.replace(" -", "-", 3))
    assert_runs(read("t.txt"), RUNS.assign(y=-Y))
