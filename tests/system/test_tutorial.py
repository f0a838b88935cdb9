"""docs/tutorial.md, step by step. Only the installation, the port's number and the window differ."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.harness import Plant, wait_for
from tests.instruments import lewis_julabo
from tests.manual import page_text

# One step: the file that it replaces (if any), its code block, and the error that it prints (if any).
STEP = re.compile(
    r"(?:Replace all of `(\S+)` with this:\n\n)?```\w+\n(.*?)```\n(?:\n```text\n(.+?)\n```\n)?", re.DOTALL
)


@pytest.mark.timeout(600)  # a dozen programs start one after the other
def test_the_tutorial_leads_from_nothing_to_the_julabo_on_a_panel(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    folder, printed, picture = tmp_path, {}, tmp_path / "panel.png"
    with lewis_julabo() as port, Plant(tmp_path / "lab") as plant:
        for file, text, error in STEP.findall(page_text("tutorial").partition("## 3.")[2].replace("9999", str(port))):
            if file:
                (folder / file).write_text(text, encoding="utf-8")
                continue
            for line in text.splitlines():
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
