"""docs/tutorial.md, step by step. Only the installation, the port's number and the window differ."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness import Plant, wait_for
from tests.instruments import lewis_julabo

TUTORIAL = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")
BLOCK = re.compile(r"(?:Replace all of `(\S+)` with this:\n\n)?```\w+\n(.*?)```\n(?:\n    (.+?)\n)?", re.DOTALL)


@pytest.mark.timeout(600)  # a dozen programs start one after the other
def test_the_tutorial_leads_from_nothing_to_the_julabo_on_a_panel(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    folder, printed, picture = tmp_path, {}, tmp_path / "panel.png"
    with lewis_julabo() as port, Plant(tmp_path / "lab") as plant:
        for file, text, error in BLOCK.findall(TUTORIAL.partition("## 3.")[2].replace("9999", str(port))):
            if file:
                (folder / file).write_text(text, encoding="utf-8")
            for line in () if file else text.splitlines():
                program, *arguments = shlex.split(line)
                if program == "cd":
                    folder /= arguments[0]
                elif program != "kill":
                    if arguments[:1] == ["console"]:
                        wait_for(lambda console=plant.connect(): console.get("BTHLB001.temperature") > 24)  # noqa: B008
                        arguments += ["--screenshot", picture]
                    command = [sys.executable, "-P", "-m", program, *arguments]
                    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
                    assert (result.returncode, result.stderr.partition("\n")[0]) == (bool(error), error), result.stdout
                    printed[line] = result.stdout
    assert "2 passed" in printed["pytest"]
    assert printed["dante get BTHLB001.setpoint"] == "30.0\n"
    assert picture.read_bytes().startswith(b"\x89PNG")
