"""EPICS's macros. The expected texts are those that msi of EPICS Base 7 gives."""

import pytest

from dante.importing.macros import MacroExpansion, parse_definitions, undefined_macros

MACROS = {"N": "1", "C1": "c", "QUOTED": '"a, b"', "INNER": "<$(N)>", "SELF": "$(SELF)"}


@pytest.mark.parametrize(
    ("line", "expanded"),
    [
        ("$(N) ${N}", "1 1"),
        ("$(A=$(B=x)) ${D=a b} [$(E=)] $(N=2)", "x a b [] 1"),
        ("$(C$(N)) $(INNER)", "c <1>"),
        ("$(F,F=own) $(G=default,G=own) $(INNER,N=2) $(N)", "own own <2> 1"),
        ("$(QUOTED)", "a, b"),
        (r"""\$(N) '$(N)' "'$(N)'" $N""", r"""\$(N) '$(N)' "'1'" $N"""),
        ("$(UNSET) $(SELF)", "$(UNSET) $(SELF)"),
        ("SR{Dev:$(N)}I", "SR{Dev:1}I"),
    ],
)
def test_a_line_is_expanded_as_epics_does_it(line, expanded):
    assert MacroExpansion(line, (MACROS,)).text == expanded


def test_a_macro_that_refers_to_itself_gets_the_outer_value():
    assert MacroExpansion("$(P)", ({"P": "$(P)QF1:"}, {"P": "RING:"})).text == "RING:QF1:"


def test_the_macros_with_no_value_are_named():
    assert undefined_macros(MacroExpansion("$(A)$(N)${B}$(A)", (MACROS,)).text) == ["A", "B"]


@pytest.mark.parametrize("last", ["", "x" * 100_000], ids=["empty", "long"])
def test_macros_that_double_at_each_step_are_refused(last):
    doubling = {f"M{step}": f"$(M{step + 1})$(M{step + 1})" for step in range(40)} | {"M40": last}
    with pytest.raises(ValueError, match=r"too often|longer than"):
        MacroExpansion("$(M0)", (doubling,))


def test_definitions_are_split_only_at_commas_outside_quotation_marks():
    assert parse_definitions('P=LAB:, D="a, b",E=,') == {"P": "LAB:", "D": '"a, b"', "E": ""}
    with pytest.raises(ValueError, match="'LAB' defines no macro"):
        parse_definitions("LAB")
