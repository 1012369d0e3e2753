"""Results as real programs print and write them."""

import pytest

from mlcf.simulators.outputs import select_outputs


@pytest.fixture
def outcome(folder, simulate):
    def outcome(text, *, to="stdout", encoding="utf-8", **keys):
        (folder / "text").write_bytes(text.encode(encoding))
        command = {
            "stdout": "cat text",
            "stderr": "sh -c 'cat \"$0\" >&2' text",
            "file": "cp text out",
        }
        keys |= {"result_file": "out"} if to == "file" else {}
        return simulate([1.0], command=command[to], **keys)[0]

    return outcome


@pytest.mark.parametrize("to", ["stdout", "stderr", "file"])
@pytest.mark.parametrize(
    "text",
    [
        "peak = 9\nPEAK = 8\nPeak=1.5",
        "solver 4\npeak: 1.5 MPa\ndone",
        "peak                =  1.500000e+00 at=  1.063247e-04\n\nTotal elapsed time = 0.008",
        "t=3, peak=0.15D+01, dip=2\r\nbye\r\n",
        "peak = 1.5\noff_peak = 2\noff-peak = 3\nleft.peak = 4\npeak2 = 5\npeak: see above",
        "The peak = 1.5.\nif peak == 2",
        "\x1b[32mpeak\x1b[0m = 1.5V\n50%\r100%",
        '{"peak": 1.5}\nApplication 8812 resources: utime 3',
    ],
)
def test_a_result_is_found_by_name(outcome, text, to):
    assert outcome(text, to=to, outputs=["peak"]).outputs["peak"] == 1.5


@pytest.mark.parametrize(
    "last", ["NaN", "-inf", "*****", "1,5", "1,500.2", "1.5k", "12:30", "failed"]
)
@pytest.mark.parametrize("sign", [" =", ":"])
def test_a_last_value_that_is_no_number_is_not_passed_over(outcome, last, sign):
    assert outcome(f"peak = 1\npeak{sign} {last}\ndone", outputs=["peak"]).outputs is None


def test_names_with_spaces_punctuation_and_only_their_case_between_them(outcome):
    text = "stress = 1\nMax.  stress = 2\nv(out) = 3\nCO: 4\nCo: 5\nu = [6, 7]\ndone"
    names = ["stress", "max. stress", "v(out)", "CO", "Co", "u"]
    outputs = outcome(text, outputs=names).outputs
    assert [outputs[name] for name in [*names[:-1], "u[1]", "u[2]"]] == [1, 2, 3, 4, 5, 6, 7]


def test_a_missing_name_is_not_filled_from_another(outcome):
    failed = outcome("value = 3\ndone", outputs=["peak"])
    assert "no line such as `peak = 1.5`. It printed values for: value" in failed.message


def test_a_name_and_a_last_line_that_disagree_are_both_named(outcome):
    assert outcome("peak = 1.50\n1.501", outputs=["peak"]).outputs == {"value": 1.501}
    message = outcome("peak = 1.5\n8812", outputs=["peak"]).message
    assert "`peak = 1.5`, but ended with the number 8812" in message


def test_patterns_beside_names(outcome):
    text = "max. stress 0 MPa\nmax. stress 4e1 MPa\nForces\n 1 2\npeak = 3\n17"
    patterns = {"stress": r"max\. stress (\S+)", "force": r"^Forces\n(.*)$"}
    outputs = outcome(text, patterns=patterns, outputs=["peak", *patterns]).outputs
    assert outputs == {"peak": 3, "stress": 40, "force[1]": 1, "force[2]": 2}
    assert "nothing that matches" in outcome("17", patterns=patterns, outputs=["stress"]).message


def test_a_result_is_found_before_any_amount_of_output(outcome):
    found = outcome(
        "peak = 1.5\nstress 2\n" + "." * 79 * 120_000,
        outputs=["peak", "s"],
        patterns={"s": r"stress (\S+)"},
    )
    assert found.outputs == {"peak": 1.5, "s": 2}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1\n2\n", {"value[1]": 1, "value[2]": 2}),
        ("# drag, lift\r\n1\r\n\r\n2\r\n# end", {"value[1]": 1, "value[2]": 2}),
        ("drag\n1\nlift\n2", {"value[1]": 1, "value[2]": 2}),
        ("a,b\n1,2.5\n", {"value[1]": 1, "value[2]": 2.5}),
        ("drag lift\n1 2", {"value[1]": 1, "value[2]": 2}),
        ("1 2\n3 4", {"value[1,1]": 1, "value[1,2]": 2, "value[2,1]": 3, "value[2,2]": 4}),
        ("drag = 1 N\nlift force: 2", {"drag": 1, "lift force": 2}),
        ("[\n[1],\n[2]\n]", {"value[1,1]": 1, "value[2,1]": 2}),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_result_file_is_read_whole(outcome, text, expected, encoding):
    assert outcome(text, to="file", encoding=encoding).outputs == expected


def test_names_that_fit_only_a_files_last_line_pick_it(outcome):
    assert outcome("0 5\n1 7", to="file", outputs=["t", "u"]).outputs == {
        "value[1]": 1,
        "value[2]": 7,
    }


def test_a_result_that_is_not_found_points_to_the_files_that_were_written(simulate):
    failed = simulate([1.0], command="sh -c 'echo 3 > beam.dat; echo done'", outputs=["tip"])[0]
    assert "It wrote beam.dat." in failed.message and "`simulator.result_file`" in failed.message


def test_a_result_file_that_does_not_fit_is_quoted(outcome):
    error = outcome("displacements\n  9  0.1  0.2  14.7\n", to="file", outputs=["tip"]).message
    assert "ends with '9 0.1 0.2 14.7'" in error and "`simulator.patterns`" in error


def chosen(outcome, text, names, to="file", **keys):
    """The numbers of the named outputs, or the message of the failed run."""
    run = outcome(text, to=to, outputs=names, **keys)
    return list(select_outputs(run.outputs, names).values()) if run.outputs else run.message


@pytest.mark.parametrize(
    "value",
    [
        *("1.5K", "1.5f6", "1.5*^6", "1.#INF00", "-1.#IND", "1.#QNAN0", "4k7", "1.5meg", "1.5U"),
        *("1.5x10^3", "1.5 x 10^3", "1.5 × 10³", "1.5 * 10**3", "1.5 E+03", "1.5e", "1.5e-"),
        *("1 234.5", "1'234", "1_000", "3/4", "0x1p-3", "1.5+2i", "1.5 + 2.0i", "1.5j", "1.5.2"),
        *(
            "1.5(2)e3",
            "10²",
            "1.5 E 03",
            "2 million",
            "1 h 30 min",
            "1.5-2.5",
            "[1, 2] * 1e3",
            "[1 2 ... 9]",
            "[1, 2",
        ),
        *("", "\n\n   1.0e+03 *\n\n    1.5000    2.0000\n"),
    ],
)
def test_no_character_of_a_named_number_is_dropped(outcome, value):
    message = chosen(outcome, f"peak = 7\npeak = {value}\ndone\n", ["peak"], "stdout")
    assert "scale factor" in message


@pytest.mark.parametrize(
    ("value", "numbers"),
    [
        *((text, [1.5]) for text in ("1.5 K", "1.5MPa", "1.5m/s", "1.5%", "1.5 +/- 0.1", "1.5;")),
        ("−1.5", [-1.5]),
        ("1.5-100 m", [1.5e-100]),
        ("\n\n    1.5000\n", [1.5]),
        *((text, [1, 2.5, 3]) for text in ("1 2.5 3", "(1 2.5 3)", "[1. 2.5\n 3.]", "1, 2.5, 3")),
        ("[[1, 2], [3, 4]]", [1, 2, 3, 4]),
    ],
)
def test_what_may_follow_a_name(outcome, value, numbers):
    assert chosen(outcome, f"peak = {value}\ndone\n", ["peak"], "stdout") == numbers


@pytest.mark.parametrize(
    ("text", "pattern", "expected"),
    [
        ("stress 4.8e-04\n", r"stress ([\d.]+)", "only a part of '4.8e-04'"),
        ("stress is -4.8\n", r"stress.*?([\d.]+)", "only a part of '-4.8'"),
        ("stress is 14.8\n", r"stress.*(\d\.\d+)", "only a part of '14.8'"),
        ("stress 4,8\n", r"stress ([\d.]+)", "only a part of"),
        ("stress 4.8K\n", r"stress ([\d.]+)", "only a part of"),
        ("stress 1.#INF00\n", r"stress ([\d.]+)", "only a part of"),
        ("stress 4.8\nstress NaN\n", r"stress ([\d.]+)", "nan"),
        ("stress 4.8\nstress *****\n", r"stress +([\d.]+)", "'*****'"),
        ("stress 4.70e-04\nstress 4.8", r"stress (\S+)", "cut off"),
        ("The stress is 48.\n", r"stress is (\d+)", [48]),
        ("stress 4.8MPa\n", r"stress ([\d.]+)", [4.8]),
        ("stress 4.8m\n", r"stress ([\d.]+)m", [4.8]),
        ("1.0000100.50\n", r"^.{6}(.{6})", [100.5]),
    ],
)
def test_a_pattern_takes_a_whole_number_and_the_last(outcome, text, pattern, expected):
    found = chosen(outcome, text, ["s"], "stdout", patterns={"s": pattern})
    assert expected in found if isinstance(expected, str) else found == expected


@pytest.mark.parametrize("to", ["stdout", "file"])
@pytest.mark.parametrize(
    "text",
    [
        "drag,lift\n0.25,8.5\n",
        "drag,lift\n0,0\n0.25,8.5",
        "# Drag [N]  Lift [N]\n0.25 8.5\n",
        "step drag lift\n-- N N\n---- ---- ----\n1 NaN 3\n2 0.25 8.5\nElapsed time 3 s\n",
        '"Iter", "drag" , "lift"\n1, 0.3, 8\n2, 0.25, 8.5,\n',
        "it;drag;lift\n1;0,3;8\n2;0,25;8,500\n",
        "| it | drag | lift |\n|----|----|----|\n| 1 | 0.25 | 8.5 |\n+----+----+----+\n",
        "it\tdrag\tnote\tlift\n1\t0.25\tall is well\t8.5\n",
        "case drag lift\nwing 0.25 8.5\n",
        "case,drag,lift\nleft wing,0.25,8.5\n",
        "time drag lift\n2024-01-05 12:00:00 0.25 8.5\n",
        "day clock drag lift\n2024-01-05 12:00:00 0.25 8.5\n",
        "2024-01-05T12:00:00,8.5,0.25\n",
        "# 1:step 2:drag 3:lift\n1 0.25 8.5\n",
        'VARIABLES = "x", "drag", "lift"\nZONE I=1\n1 0.25 8.5\n',
        "it drag lift\n1 1 1\n2 2 2\nRestarting the solver\n3 0.25 8.5\n",
        "it drag lift\n1 1 1\nit lift drag\n2 8.5 0.25\n",
        "it drag lift\n1 0.25 8.5\n\nrank cpu memory\n1 12 300\n",
        "it drag lift\n1 0.3 8\nlift = 8.5\ndrag = 0.25\n",
        "drag\n0.25\nlift\n8.5\n",
        "drag\n0.75\n0.5\n0.25\nlift\n0\n8.5\n",
        '("Time Step" "drag" "lift")\n1 0.25 8.5\n',
        "day,drag,lift\nJan 1 2024,0.25,8.5\n",
        "lift = 8.5\n1 2 3\ndrag: 0.25 N\n4 5 6\n",
        "lift drag\n(8.5, 0.25)\n",
        "Cl Cd\n1 1\n[8.5 0.25]\n",
    ],
)
def test_outputs_are_picked_by_their_header_from_the_last_row(outcome, text, to):
    assert chosen(outcome, text, ["lift", "drag"], to) == [8.5, 0.25]


@pytest.mark.parametrize("to", ["stdout", "file"])
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("it lift drag\n1 8.0 0.3\n2 ***** 0.25\n", "overflowed"),
        ("it lift drag\n1 8.0 0.3\n2 NaN 0.25\n", "not a finite number"),
        ("it lift drag\n1 8.0 0.3\n2 8.5K 0.25\n", "'8.5K' is not a number"),
        ("it lift drag\n1 8.0 0.3\n2 8.5100.25\n", "run together"),
        ("it lift drag\n1 8.0 0.3\n*********\n", "could not be read"),
        ("it lift drag\n1 8.0 0.3\n2 8.5\n", "has 2 cells"),
        ("it lift drag\n1 8.0 0.3\n2 diverged\n", "has 2 cells"),
        ("it,lift,drag\n1,8.0,0.3\n2,,0.25\n", "empty"),
        ("it lift drag\n1 8.0 3.0e-01\n2 8.5 2.5e-0", "cut off"),
        ("8.0 0.3100\n8.2 0.2712\n8.5 0.2", "cut off"),
        ("8.0 0.3123456789\n8.2 0.27123456\n8.5 0.2", "cut off"),
        ("lift drag\n8 0.3\nTimings:\n1.5 2.5\n", "may or may not belong"),
        ("it lift drag\n1 8 0.3\n2 8.5 0.25\n3 8.5 then the solver stopped here\n", "has 7 cells"),
        ("drag_force lift_force\n0.25 8.5\n", "another order"),
        ("Results, as drag and lift:\n0.25 8.5\n", "another order"),
        ("it lift drag\n1 8 0.3\n2 8.5 0.25\nrank cpu memory\n9 1 2\n", "may or may not belong"),
        ("lift drag\n1 8.0\n** *****\n", "overflowed"),
        ("lift\n8.0\nNA\ndrag\n0.3\n", "'NA' is not a number"),
        ("lift drag\n1 2 3\n2 3 4\n3 4 5\n", "gave 3 numbers"),
        ("mass = 1.200e+03\nlift = 8.500e+00\ndrag = 2.5", "cut off"),
        ('{\n "lift": 8.5,\n "drag": 2', "cut off"),
        ("it,lift,drag\n1,8.5,\n", "other columns"),
        ("it lift drag\n1      0.25\n", "other columns"),
        ("drag Cl\n0.25 8.5\n", "another order"),
        ("lift lift drag\n1 2 3\n", "could both be"),
        ("lift = 1\nit lift drag\n1 8.5 0.25\n", "either could be"),
        ("   1.0e+03 *\n\n 0.0085 0.0003\n", "scale factor"),
        ("Common scale factor 1000\n\n 0.0085 0.0003\n", "scale factor"),
        (" Columns 1 through 2\n\n 1 2\n\n Columns 3 through 4\n\n 3 4\n", "wrapped"),
        ("[1.5 2.5 3.5\n 4.5 5.5]\n", "not a number"),
    ],
)
def test_a_last_row_that_is_not_understood_fails_the_run(outcome, text, words, to):
    assert words in chosen(outcome, text, ["lift", "drag"], to)


def curve(outcome, text, to="file"):
    return chosen(outcome, text, ["t", "y"], to, lists=["t", "y"])


@pytest.mark.parametrize("to", ["stdout", "file"])
@pytest.mark.parametrize(
    "text",
    [
        "t,y\n0,0\n1,-150\n2,3\n",
        "0,0\n1,-150\n2,3\n",
        "y t\n0 0\n-150 1\n3 2\n3 rows were written\n",
        "t y\n0.0 0.0\n1.0-150.0\n2.0 3.0\n",
        "Solver 4.2\n3\n0 0\n1 -150\n2 3\n",
        "t y\n0 0\n1 -150\nWARNING: small step\n2 3\n",
        "t y\n0 0\nstep 1 is done\n1 -150\nstep 2 is done\n2 3\n",
        "t y\n0 0\n# restart\n\n1 -150\n\ft y\n2 3\nTotal -147\n",
        "node x\n1 7\n2 8\nt y\n0 0\n1 -150\n2 3\nrank seconds\n0 9\n1 9\n",
        "t (s)   y (m)   note\n0 0 ok\n1 -150 ok\n2 3 ok\n",
        "t;y\n0;0\n1,0;-150,0\n2;3\n",
    ],
)
def test_a_curve_has_every_row_of_its_table_and_no_other(outcome, text, to):
    assert curve(outcome, text, to) == [0, 1, 2, 0, -150, 3]


@pytest.mark.parametrize("header", ["t y\n", ""])
@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize(
    "row",
    [
        *("1.5 *****", "1.5*******", "*********", "1.5100.25", "1.5", "1.5 2 3", "1.5 1.#INF00"),
        *("1.5 nan", "nan nan", "1.5 2.5k", "1.5 error", "1.5 2.5WARNING: slow"),
    ],
)
def test_no_damaged_row_of_a_curve_is_bridged(outcome, header, place, row):
    rows = [f"{t:.1f} {t * t:5.2f}" for t in (0, 1, 2, 3)]
    rows.insert(place, row)
    message = curve(outcome, header + "\n".join(rows) + "\n")
    assert f"row {place + 1 + bool(header)}" in message


def test_a_marked_row_within_a_curve_is_no_remark(outcome):
    assert "row 4: 'R 2 4' lies among the rows" in curve(outcome, "t y\n0 0\n1 1\nR 2 4\n3 9\n")


def test_a_name_above_a_vector_gives_its_elements(outcome):
    text = "# Time  force  moment\n1\t(1 2 3)\t(4 5 6)\n2\t(7 8 9)\t(1 2 3)\n"
    assert chosen(outcome, text, ["force"]) == [7, 8, 9]
    assert chosen(outcome, text, ["moment[2]", "Time"]) == [2, 2]


def test_a_header_counts_however_long_its_table_is(outcome):
    text = "drag lift\n" + f"{'1.0':>500} {'2.0':>500}\n" * 10_000 + "0.25 8.5\n"
    assert chosen(outcome, text, ["lift", "drag"]) == [8.5, 0.25]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("# vtk DataFile Version 3.0\nt\nASCII\nPOINTS 2 float\n0 0 0\n1 0 0\n", "a VTK file"),
        ('<?xml version="1.0"?>\n<VTKFile type="PolyData">\n1 2\n', "a VTK file"),
        ("$MeshFormat\n2.2 0 8\n", "a Gmsh file"),
        ("/* banner */\nFoamFile\n{\n}\n2\n(\n1\n2\n", "an OpenFOAM field"),
        ("CDF\x01\n1\n", "a netCDF"),
    ],
)
def test_a_mesh_is_not_read_as_a_bare_table(outcome, text, kind):
    assert f"which is {kind}" in outcome(text, to="file").message


def test_a_pattern_may_pick_from_any_file(outcome):
    text = "# vtk DataFile Version 3.0\nTIME 1 1 double\n2.5\n"
    assert chosen(outcome, text, ["t"], patterns={"t": r"double\n(\S+)"}) == [2.5]


@pytest.mark.parametrize("to", ["stdout", "stderr", "file"])
def test_fails_if_is_sought_in_all_that_a_run_prints(outcome, to):
    text = "step 3 DIVERGED at once\n" + "fine\n" * 10_000 + "peak = 1\n"
    assert chosen(outcome, text, ["peak"], to, fails_if="diverged") == [1]
    message = chosen(outcome, text, ["peak"], to, fails_if=["stalled", "DIVERGED"])
    assert "printed 'step 3 DIVERGED at once', which matches `simulator.fails_if`" in message
