import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mlcf.core.errors import CampaignError, InputError
from mlcf.simulators.factory import check
from mlcf.simulators.program import placeholders
from mlcf.simulators.protocol import Spec

NAMES = ["load", "wall thickness", "ROCK:PERM", "E (GPa)"]
ALL = "{load} {wall thickness} {ROCK:PERM} {E (GPa)}\n"


def test_any_name_takes_an_index_and_a_format():
    values = {"ROCK:PERM": np.array([1.5, 2.5]), "E (GPa)": 70.0, "wall thickness": 2}
    text = "{ROCK:PERM} {ROCK:PERM[2]:5.2f} {E (GPa):.0f} {wall thickness:3d} {{wall thickness}}"
    assert placeholders.fill(text, values) == "1.5 2.5  2.50 70   2 {wall thickness}"


def test_whole_numbers_words_and_their_arrays():
    values = {"n": np.int64(3), "ns": np.array([1, 2]), "soil": np.array(["soft clay", "sand"])}
    assert placeholders.fill("{n} {ns} {n:.1f} {soil[2]:>6}", values) == "3 1 2 3.0   sand"
    assert placeholders.fill_word("{soil}", values) == ["soft clay", "sand"]


@pytest.mark.parametrize(
    ("text", "fragment"),
    [
        (ALL + "{wall thicknes}", "'wall thickness'"),
        (ALL + "{ROCK:PORO}", "{ROCK:PORO} has no value"),
        (ALL + "{pipe length:8.3f}", "has no value"),
        (ALL + "{E (Gpa)}", "Write {E (GPa)}"),
        (ALL + "{ load }", "Write {load}"),
        (ALL + "{load:%10.3f}", "Write {load}"),
        (ALL + "{load:F10.3}", "line 2 of deck.in"),
        *(
            (ALL.replace("{load}", mark), "unfilled. Write {load}")
            for mark in (
                "${load}",
                "{{load}}",
                "{{ load }}",
                "<load>",
                "@load@",
                "{2*load}",
                "{load",
            )
        ),
    ],
)
def test_a_placeholder_left_unfilled_is_one_error(folder, write, text, fragment):
    write("deck.in", text)
    with pytest.raises(InputError) as caught:
        check(Spec(folder, command="true", templates={"deck": "deck.in"}), NAMES, [{}])
    (message,) = str(caught.value).splitlines()
    assert fragment in message


@pytest.mark.parametrize(
    "text",
    [
        '{"load": 1, "a": [{"b": 2}]}',
        "{print x} { total += $1 } END { print total }",
        "${load} ${HOME} {2*load} {{load}}",
        r"\title{a few words} {1 2 3} {}",
    ],
)
def test_other_braces_are_the_programs_own(folder, write, text):
    write("deck.in", ALL + text)
    check(Spec(folder, command="true", templates={"deck": "deck.in"}), NAMES, [{}])
    assert placeholders.fill(text, dict.fromkeys(NAMES, 1)) == text.replace("{{load}}", "{load}")


@pytest.mark.parametrize(
    ("form", "value", "text"),
    [
        ("10G", 1.2345678e-6, "1.23457E-6"),
        ("10", 1 / 3, "0.33333333"),
        ("8", -1.2345678e-6, "-1.23e-6"),
        ("8.3f", 12345.678, "12345.68"),
        ("7", 123456.789, "123457."),
        ("12.5e", 1 / 3, " 3.33333e-01"),
        ("1.6e", 1 / 3, "3.333333e-01"),
        (">6", True, "  true"),
        ("10.4g", 1500.0, "    1500.0"),
        ("<5.0f", 1500.0, "1500."),
        ("8", 1e-5, " 1.0e-05"),
        ("6.0E", 2e10, "2.E+10"),
        ("6g", 5, "   5.0"),
        ("6", 5, "     5"),
        (".0f", 1500.0, "1500"),
    ],
)
def test_a_value_is_fitted_to_its_field(form, value, text):
    assert placeholders.fill(f"{{x:{form}}}", {"x": value}) == text


@pytest.mark.parametrize(
    ("form", "value"), [("3d", 1000), ("4", "coarse"), ("6.2f", 1e7), ("6", -1.234e-9)]
)
def test_a_value_that_cannot_fit_stops_the_campaign(simulate, form, value):
    with pytest.raises(CampaignError, match=r"characters, but its field is \d wide"):
        simulate([value], command=f"echo {{x:{form}}}")


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(-1e300, 1e300), st.sampled_from(["10", "10G", "10g", "10.8e"]))
def test_any_number_fits_ten_characters_and_is_recorded_as_read(x, form):
    text = f"{{x:{form}}}"
    written = placeholders.fill(text, {"x": x})
    assert len(written) == 10
    assert float(written) == pytest.approx(x, rel=5e-3, abs=0)
    assert placeholders.rounded(placeholders.find(text), {"x": x}).get("x", x) == float(written)


@pytest.mark.parametrize("value", [7.851234567890123e-09, -1.2345678901234567e-05, 1.5e20])
def test_a_program_that_reads_twenty_characters_gets_the_right_size(value):
    text = placeholders.fill("{x}", {"x": value})
    assert float(text) == value
    assert float(text[:20]) == pytest.approx(value, rel=1e-9, abs=0)
