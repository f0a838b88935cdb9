import re
from pathlib import Path

import pytest

from dante import PlantError
from dante.plant.settings import Settings, read_settings
from dante.plant.tables.error_codes import read_explanations


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_name_is_enough_however_it_is_saved(tmp_path, encoding):
    (tmp_path / "plant.toml").write_bytes('name = "Salle d\'essai n°2"\r\n'.encode(encoding))
    assert read_settings(tmp_path) == Settings(name="Salle d'essai n°2")


def test_all_wrong_settings_are_named_at_once(tmp_path):
    text = 'map = 3\n[alive]\ntimout = 1\n[queues]\nper_element = 0\nper_devil = "9"\n[simulation]\nmodel = "lhc"'
    (tmp_path / "plant.toml").write_text(text)
    with pytest.raises(PlantError) as caught:
        read_settings(tmp_path)
    for cause in ("name is missing", "written [map]", "Did you mean timeout?", "is 0;", "is '9';", "is 'lhc';"):
        assert cause in str(caught.value)


def test_bad_toml_is_refused_with_its_line(tmp_path):
    (tmp_path / "plant.toml").write_text('name = "a"\n[alive]\ntimeout = 1,5\n')
    with pytest.raises(PlantError, match=r"not valid TOML.*line 3"):
        read_settings(tmp_path)


def test_the_manual_has_every_setting_of_the_core():
    manual = (Path(__file__).parents[2] / "docs" / "plant-files.md").read_text()
    for section in ("alive", "map", "queues", "simulation", "console"):
        for key in Settings.model_fields[section].annotation.model_fields:
            assert re.search(rf"\| `\[{section}\] {key}` \|", manual), key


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
