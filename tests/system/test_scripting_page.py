import re
from pathlib import Path

from dante.demo import plant_files
from tests.harness import Plant


def test_the_examples_on_the_scripting_page_run_against_the_demo(tmp_path):
    page = (Path(__file__).parents[2] / "docs/scripting.md").read_text()
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (sequence,) = (each for each in examples if each.startswith("# sequences/"))
    plant_files.write_plant(tmp_path)
    with Plant(tmp_path) as plant:
        plant.write(sequence.split()[1], sequence)
        script = plant.up().script("\n".join(examples) + "\nprint('all ran')")
        assert script.communicate(timeout=100)[0].endswith("all ran\n")
        assert "orbit/flatten [rounds=3]" in plant.cli("run").stdout
