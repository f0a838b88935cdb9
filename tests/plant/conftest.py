from typing import NamedTuple

import pytest

from dante import PlantError
from dante.devil.plan import DevilPlan
from dante.supervisor.config.check import check_plant


class Checked(NamedTuple):
    errors: str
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
            config = check_plant(tmp_path)
        except PlantError as error:
            return Checked(str(error), capsys.readouterr().err.splitlines(), {}, {})
        plans = map(DevilPlan._make, config.devil_plans.values())
        records = {record["name"]: record for plan in plans for record in plan.elements}
        return Checked("", capsys.readouterr().err.splitlines(), records, config.settings)

    return check
