from typing import NamedTuple

import pytest

from dante import PlantError
from dante.supervisor.config.check import check_plant


class Checked(NamedTuple):
    faults: str
    warnings: list[str]
    elements: dict[str, dict]
    settings: dict


@pytest.fixture
def check(tmp_path, capsys):
    """Checks a plant of the given files in this process. `settings` may replace the usual line with the name."""

    def check(elements="name,devil,address\nQUATM001,300,sim", settings="", files=(), name='name = "bench"\n'):
        settings = settings if isinstance(settings, bytes) else name + settings
        for path, content in {"plant.toml": settings, "elements.csv": elements, **dict(files)}.items():
            if content is not None:
                (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / path).write_bytes(content if isinstance(content, bytes) else content.encode())
        try:
            blueprint = check_plant(tmp_path)
        except PlantError as error:
            return Checked(str(error), capsys.readouterr().err.splitlines(), {}, {})
        records = {record["name"]: record for plan in blueprint.devil_plans.values() for record in plan[6]}
        return Checked("", capsys.readouterr().err.splitlines(), records, blueprint.settings)

    return check
