import pytest

from dante import PlantError
from dante.plant.tables.error_codes import read_explanations


def test_a_plant_adds_its_own_error_codes(tmp_path):
    (tmp_path / "errors.csv").write_bytes(
        "Name;Description;Action\novenOpen;Porte ouverte;Fermer à clé\n".encode("cp1252")
    )
    known = read_explanations(tmp_path)
    assert (known["ovenOpen"].action, known["ovenOpen"].kind, "stopped" in known) == ("Fermer à clé", "code", True)


def test_wrong_error_codes_are_refused_by_line(tmp_path):
    (tmp_path / "errors.csv").write_text("name,description,acton,kind\nstopped,a\nan oven,b\nx,c\nx,d\ny,e,,other\n")
    with pytest.raises(PlantError) as caught:
        read_explanations(tmp_path)
    causes = ["Did you mean action?", "in DANTE already", "is no name", "in this file already", "code or location"]
    assert all(cause in told for cause, told in zip(causes, str(caught.value).splitlines(), strict=True))
