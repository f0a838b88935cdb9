"""`dante dataset`."""

import sys
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dante.cli.options import JsonOption, PlantOption, folder_of
from dante.cli.output import ProgressLine, bare, counted, print_json, print_table
from dante.cli.users import UserOption, code_of
from dante.errors import DanteError

if TYPE_CHECKING:
    from dante.operations import Dataset, Restore

app = typer.Typer(help="Save, compare and restore the machine's settings.", no_args_is_help=True, rich_markup_mode=None)

Source = Annotated[str, typer.Argument(metavar="NAME_OR_FILE")]


def _load(source: str, plant: Path | None) -> "Dataset":
    from dante.operations import load_dataset

    return load_dataset(source, plant)


def _shown(value: object) -> str:
    return "missing" if value is None else bare(value)


def _when(dataset: "Dataset") -> str:
    return dataset.time.isoformat().replace("+00:00", "Z") if dataset.time else ""


@app.command()
def save(
    name: Source,
    elements: Annotated[
        list[str] | None, typer.Argument(help="Names, patterns, ranges or groups. Without any: all that have settings.")
    ] = None,
    comment: Annotated[str, typer.Option(help="What this dataset is for.")] = "",
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite a dataset of that name.")] = False,
    user: UserOption = None,
    plant: PlantOption = None,
) -> None:
    """Save the present settings under a name, or to a .csv or .dat file."""
    from dante.client import connect
    from dante.operations import save_dataset, snapshot

    folder = folder_of(plant)
    with connect(folder, user=user, code=code_of(user)) as console:
        dataset = snapshot(console, elements or None, comment)
        reasons = {each: console.read(each).quality_reason or "it has no value" for each in dataset.missing}
    path = save_dataset(dataset, name, folder, replace=replace)
    for element, reason in reasons.items():
        print(f"Warning: {element} is stored as missing: {bare(reason)}.", file=sys.stderr)
    missing = f", {len(reasons)} of them as missing," * bool(reasons)
    print(f"Saved {counted(len(dataset.settings), 'element')}{missing} to {path}.")


@app.command("list")
def list_(json: JsonOption = False, plant: PlantOption = None) -> None:
    """List the plant's datasets, the newest last."""
    from dante.operations import list_datasets, load_dataset

    rows: list[dict[str, object]] = []
    for name in list_datasets(folder := folder_of(plant)):
        try:
            dataset = load_dataset(name, folder)
            about = [_when(dataset), dataset.author, len(dataset.settings), dataset.comment]
        except DanteError as error:
            about = ["", "", 0, f"UNREADABLE: {error}"]
        rows.append(dict(zip(("name", "time", "author", "elements", "comment"), (name, *about), strict=True)))
    if json:
        print_json(rows)
    elif rows:
        print_table([list(rows[0]), *(list(row.values()) for row in rows)])
    else:
        print("There is no dataset yet. `dante dataset save NAME` makes one.")


@app.command()
def show(source: Source, json: JsonOption = False, plant: PlantOption = None) -> None:
    """Print a dataset."""
    dataset = _load(source, plant)
    about = {"author": dataset.author, "time": _when(dataset), "comment": dataset.comment}
    if json:
        print_json({"name": dataset.name, **about, "settings": dataset.settings, "unreadable": dataset.unreadable})
        return
    print_table((f"{key}:", line) for key, text in about.items() for line in text.splitlines())
    for name, values in dataset.settings.items():
        print(name, *(f"{bare(field)}={_shown(value)}" for field, value in values.items()), sep="  ")
    for name, reason in dataset.unreadable.items():
        print(f"{name}  NOT UNDERSTOOD: {bare(reason)}")


@app.command()
def diff(
    first: Source,
    second: Annotated[
        str | None, typer.Argument(metavar="[NAME_OR_FILE]", help="Without it: the live machine.")
    ] = None,
    json: JsonOption = False,
    plant: PlantOption = None,
) -> None:
    """Print the settings in which a dataset differs from the live machine, or from another."""
    from dante.client.reader import Reader
    from dante.operations.datasets import compare, live_counterpart

    one = _load(first, plant)
    other = _load(second, plant) if second else live_counterpart(Reader(folder_of(plant)), one)
    differences = compare(one, other)
    for name, reason in (one.unreadable | other.unreadable).items():
        print(f"Warning: {name} is not understood: {bare(reason)}.", file=sys.stderr)
    if json:
        print_json([asdict(each) for each in differences])
    elif differences:
        rows = [(each.name, each.field, _shown(each.first), _shown(each.second)) for each in differences]
        print_table([("element", "field", one.name, other.name), *rows])
    else:
        print("No differences.")


@app.command()
def restore(
    source: Source,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would change.")] = False,
    partial: Annotated[bool, typer.Option("--partial", help="Leave out elements that are unknown or away.")] = False,
    ramp: Annotated[bool, typer.Option("--ramp", help="Move the supplies in one synchronous ramp.")] = False,
    seconds: Annotated[float | None, typer.Option(min=0.001, help="The time of that ramp.")] = None,
    user: UserOption = None,
    plant: PlantOption = None,
) -> None:
    """Bring the machine to a dataset. Everything is checked first, and the present state is saved as an undo."""
    from dante.client import connect
    from dante.operations import Restore

    dataset = _load(source, plant)
    with connect(folder_of(plant), user=user, code=code_of(user)) as console:
        plan = Restore(console, dataset, partial=partial)
        _show_plan(plan, bool(plan.obstacles) and not Restore(console, dataset, partial=True).obstacles)
        if dry_run or not plan.changes:
            return
        if not yes and not _agrees():
            raise DanteError("Nothing was moved. Answer yes, or give --yes, to restore.")
        try:
            with ProgressLine() as line:
                plan.run(ramp=ramp, seconds=seconds, progress=line.show)
        except KeyboardInterrupt:
            print("Stopped.")
        finally:
            _show_results(plan)
    if not plan.ok:
        raise DanteError("The restore is NOT complete.")


def _show_plan(plan: "Restore", partial_would_do: bool) -> None:
    print_table((each.name, each.field, _shown(each.present), "->", _shown(each.wanted)) for each in plan.changes)
    print_table((name, f"left alone: {reason}") for name, reason in plan.skipped.items())
    if plan.obstacles:
        listed = "".join(f"\n  {name}: {bare(reason)}" for name, reason in plan.obstacles.items())
        hint = "\nWith --partial, elements that are unknown or away are left out." * partial_would_do
        raise DanteError(f"Nothing was moved, because of:{listed}{hint}")
    moving = len({each.name for each in plan.changes})
    print(f"{counted(moving, 'element')} would change." if moving else "Nothing would change.")


def _agrees() -> bool:
    try:
        return input("Restore? [yes/no] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False


def _show_results(plan: "Restore") -> None:
    print_table(item for item in plan.results.items() if item[1] != "unchanged")
    totals = Counter(result.partition(":")[0] for result in plan.results.values())
    if totals:
        print(", ".join(f"{count} {result}" for result, count in totals.items()) + ".")
    if plan.undo:
        print(f"To go back: dante dataset restore {plan.undo}")
