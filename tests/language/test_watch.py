"""What `--stop-on-extinction` and `--of` accept."""

import pytest
import sympy

import popdsl
from popdsl.language.watch import read_watch
from popdsl.model.expressions import symbol

MODEL = popdsl.parse("""time discrete
index stage = seed, small, large
index size = 5, 10, 40
species N[stage] = 3 { death = 0.1 }
species M[size] = 3 { death = 0.1 }
species P = 1 { death = 0.1 }
variable x = 0 { next = x }
output total = sum(N)
let rare = total < 5
""")
STAGES = ("N[seed]", "N[small]", "N[large]")


@pytest.mark.parametrize(
    ("text", "species", "is_loss"),
    [
        ("N", STAGES, True),
        ("P, N[seed]", ("N[seed]", "P"), True),
        ("any", MODEL.species, True),
        ("all", MODEL.species, False),
        ("total == 0", STAGES, False),
        ("P == 0 and sum(N[i] for i in stage where i != seed) <= 0", (*STAGES[1:], "P"), False),
        ("P + x == 0", (), False),
        ("sum(N) < 500", (), False),
        ("rare", (), False),
    ],
)
def test_what_is_watched(text, species, is_loss):
    watch = read_watch(MODEL, text)
    assert (watch.species, watch.condition is None) == (species, is_loss)
    assert read_watch(MODEL, watch.option) == watch


def test_a_species_named_all_keeps_its_meaning():
    model = popdsl.parse("time discrete\nspecies all = 1\nspecies B = 1")
    assert read_watch(model, "all").option == ["all"]


def test_a_condition_is_written_out():
    watch = read_watch(MODEL, "total + sum(s*M[s] for s in size where s > 5) < 7")
    total = sum(map(symbol, STAGES)) + 10 * symbol("M[10]") + 40 * symbol("M[40]")
    assert watch.written_out(MODEL) == sympy.Lt(total, 7)


@pytest.mark.parametrize(
    ("text", "words", "column"),
    [
        ("P + Q == 0", "`Q` is not declared", 5),
        ("P = 0", "write `==`", 3),
        ("P + x", "P + x == 0", 1),
        ("N < 5", "sum(N)", 1),
        ("P < poisson(3)", "draw", 5),
        ("1 < 2", "never changes", 1),
    ],
)
def test_mistakes_have_a_place_and_a_cure(text, words, column):
    with pytest.raises(popdsl.InputError) as raised:
        read_watch(MODEL, text)
    assert words in str(raised.value)
    assert raised.value.diagnostics[0].origin.column == column
