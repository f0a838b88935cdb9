"""The examples in the Logger's two pages, run against one plant that is made of them."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.harness import wait_for_archive

PAGES = "".join((Path(__file__).parents[2] / "docs" / name).read_text() for name in ("logger.md", "alarms.md"))


def examples(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES, re.DOTALL)


def test_every_example_runs(make_plant, monkeypatch):
    (oven,) = (each for each in examples("python") if "class " in each)
    (elements,) = examples("csv")
    plant = make_plant(f"{elements}OVNTM001,300\n", {"oven": oven}, "\n".join(examples("toml"))).up()
    wait_for_archive(plant.connect(), "QUATM001.current")
    monkeypatch.chdir(plant.folder)
    for line in "".join(examples("sh")).splitlines():
        plant.printed(*shlex.split(line)[1:])
    for script in set(examples("python")) - {oven}:
        subprocess.run([sys.executable, "-c", script], cwd=plant.folder, check=True)
    for name in ("week.csv", "quench.csv"):
        assert "QUATM001.current,0.0,A,good" in (plant.folder / name).read_text()
