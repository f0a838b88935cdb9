import re
import subprocess
import sys
from pathlib import Path

import pytest

from dante import PlantError
from dante.plant.settings import Settings, read_settings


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
    manual = (Path(__file__).parents[3] / "docs" / "plant-files.md").read_text()
    for section in ("alive", "map", "queues", "simulation", "console"):
        for key in Settings.model_fields[section].annotation.model_fields:
            assert re.search(rf"\| `\[{section}\] {key}` \|", manual), key


def test_one_setting_can_be_read_without_importing_pydantic():
    modules = ", ".join(f"dante.plant.settings.{name}" for name in ("link", "store", "toml_file"))
    subprocess.run([sys.executable, "-c", f"import sys, {modules}; sys.exit('pydantic' in sys.modules)"], check=True)
