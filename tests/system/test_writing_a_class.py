"""`dante new-class`, and how a plant loads and checks its own and installed classes."""

import subprocess
import sys

import pytest

from tests.harness import error_of, run, wait_for

FLAKY = """
from pathlib import Path
from dante import Element, Reading, service

if Path("unplugged").exists():
    raise OSError("the vendor's library found no card")

class Card(Element, code="CRD"):
    level = Reading(float)

    @service("ZERO")
    def zero(self):
        self.level = 0
"""


def test_new_class_writes_a_class_that_works_and_a_test_that_passes(make_plant, start_plant, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    plant = make_plant("name,devil\n")
    plant.cli("new-class", "htr")
    result = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=plant.folder, capture_output=True, text=True)
    assert "3 passed" in result.stdout, result.stdout
    console = start_plant("name,devil,address\nHTRTM001,300,sim", plant.folder / "classes")
    run(console, "SETT", "HTRTM001", 30)
    assert console.get("HTRTM001.temperature") == pytest.approx(30, abs=0.5)


def test_new_class_overwrites_nothing(make_plant):
    plant = make_plant("name,devil\n", {"htr": "mine", "card": FLAKY})
    for code, said in (("HTR", "is there already"), ("CRD", "card.py is there already"), ("../a", "is no code")):
        assert said in plant.cli("new-class", code, check=False).stderr
    assert ((plant.folder / "classes/htr.py").read_text(), (plant.folder / "tests").exists()) == ("mine", False)


def test_new_class_warns_when_it_replaces_a_class_that_ships(make_plant):
    plant = make_plant("name,devil\n")
    assert "DANTE's class MG1 serves QUA" in plant.cli("new-class", "QUA").stderr
    assert plant.cli("new-class", "HTR").stderr == ""


def test_check_names_the_file_and_line_of_every_mistake(make_plant):
    wrong = {
        "a": "import dante\ndef broken(:",
        "b": "from dante import *\nclass B(Element, code='BBB'):\n    x = Reading(list)",
        "c": "#\n\n\nimport absent_library",
        "d": FLAKY,
        "e": FLAKY,
    }
    reported = make_plant("name,devil\n", wrong).cli("check", check=False).stderr.splitlines()
    places = [
        "a.py, line 2: Syntax",
        "b.py, line 3: TypeError",
        "c.py, line 4: ModuleNot",
        "e.py: the code CRD belongs",
    ]
    assert all(line.startswith(f"classes/{place}") for line, place in zip(reported, places, strict=True)), reported


def test_classes_load_from_an_installed_package(make_plant, monkeypatch):
    plant = make_plant("name,devil\nCRDTM001,300")
    plant.write("site/cards-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: cards\nVersion: 1.0\n")
    plant.write("site/cards-1.0.dist-info/entry_points.txt", "[dante.classes]\ncards = cards.adc\n")
    plant.write("site/cards/adc.py", "import dante\n1 / 0")
    monkeypatch.setenv("PYTHONPATH", str(plant.folder / "site"))
    assert "cards/adc.py, line 2: ZeroDivisionError" in plant.cli("check", check=False).stderr
    plant.write("site/cards/adc.py", FLAKY)
    console = plant.up().connect()
    run(console, "ZERO", "CRDTM001")
    assert console.get("CRDTM001.level") == 0


def test_a_class_that_can_no_longer_be_imported_harms_only_its_own_elements(make_plant):
    plant = make_plant("name,devil,address\nCRDTM001,300\nQUATM001,300,sim", {"card": FLAKY}).up()
    plant.write("unplugged", "")
    plant.kill(300)
    plant.wait_until_alive()
    console = plant.connect()
    run(console, "SETT", "QUATM001", 1)
    assert wait_for(lambda: console.read("CRDTM001").quality == "invalid")
    assert "classes/card.py, line 5: OSError" in error_of(console.send("ZERO", "CRDTM001")).detail
