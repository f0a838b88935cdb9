"""`dante explain`: say what an error code or location means."""

from dante.cli.shared.options import PlantOption, plant_folder
from dante.cli.shared.output import full_text, print_table, warn
from dante.errors import DanteError, PlantError, explanations, suggestion


def explain(code: str, plant: PlantOption = None) -> None:
    """Explain an error code or an error location."""
    known, caveat = explanations(), ""
    if code not in known:
        from dante.plant.tables.error_codes import read_explanations

        try:
            known = read_explanations(plant_folder(plant), lambda warning: warn(full_text(warning)))
        except PlantError as error:
            caveat = f"No plant's own codes were searched:\n{error}"
    alike = (row for row in known.values() if row.name.lower() == code.lower())
    found = known.get(code) or next(alike, None)
    if found is None:
        where = f" among DANTE's own.{suggestion(code, known)} {caveat}" if caveat else f".{suggestion(code, known)}"
        raise DanteError(f"There is no error code or location {full_text(code)}{where}")
    print(f"{found.name} ({found.kind}): {full_text(found.description)}")
    parts = (("What to do:", found.action), ("Its text gives:", found.parameters), ("Raised in:", found.source))
    print_table((label, text) for label, text in parts if text)
