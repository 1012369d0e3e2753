"""Results as real programs print and write them."""

import pytest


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
