"""`dante check`: check a plant's files without starting it."""

from typing import TYPE_CHECKING, Annotated

import typer

from dante.cli.shared.options import ConnectTimeoutOption, PlantOption, plant_folder
from dante.cli.shared.output import full_text, print_table, warn
from dante.errors import PlantError, counted, join_names

if TYPE_CHECKING:
    from dante.supervisor.config.connection_check import ConnectionFindings


def check(
    host: Annotated[str, typer.Option(metavar="NAME", help="Check for running this crate or desk.")] = "",
    connect: Annotated[
        bool, typer.Option("--connect", help="Also list the channels that do not answer or fit. This only reads.")
    ] = False,
    timeout: ConnectTimeoutOption = 5.0,
    plant: PlantOption = None,
) -> None:
    """Check the plant's files, and start nothing. A fault gives exit status 1; a warning does not."""
    from dante.plant.hosts import host_of
    from dante.supervisor.config.hosts import config_for_host
    from dante.supervisor.config.plant_config import WHETHER_CHANNELS_ANSWER, print_warnings, read_config

    folder = plant_folder(plant)
    config = read_config(folder, host)
    warnings, connected, notes = config.warning_count, config, list(config.unchecked)
    if config.link_plan or host:
        try:
            own, _ = config_for_host(config, host or host_of(folder))
            connected = own if host else config
        except PlantError as error:
            if host:
                raise
            # This is only a warning, because the files may be checked before `dante link init`, or for another host.
            print_warnings([f"The plant cannot start here yet. {error}"])
            warnings += 1
    answering = ""
    if connect:
        from dante.supervisor.config.connection_check import check_connections

        findings = check_connections(connected, folder, timeout)
        _report_connections(findings)
        warnings += bool(findings.invalid)
        answering = f" All of its {findings.total} channels answer." if findings.total else " It has no channels."
        notes = [note for note in notes if not (findings.total and note.startswith(WHETHER_CHANNELS_ANSWER))]
    elements, devils = counted(len(config.elements), "element"), counted(len(config.devil_plans), "DEVIL")
    verdict = f"has no fault, but {counted(warnings, 'warning')}" if warnings else "is in order"
    size = f"{elements} ({len(config.simulated)} simulated) on {devils}"
    unchecked = f" Not checked: {'; '.join(notes)}." if notes else ""
    print(f"{config.settings['name']} {verdict}: {size}.{answering}{unchecked}")


def _report_connections(findings: "ConnectionFindings") -> None:
    """Print each channel that does not answer or fit, and then raise PlantError. An INVALID one is only a warning."""
    print_table([*findings.silent, *findings.unfit])
    if findings.invalid:
        names = join_names(f"{address} ({status})" if status else address for _, address, status in findings.invalid)
        warn(full_text(f"These channels are INVALID at present, so their elements are not good: {names}."))
    silent, unfit = ({address for _, address, _ in found} for found in (findings.silent, findings.unfit))
    if silent or unfit:
        verdict = (
            f"Of {counted(findings.total, 'channel')}, {len(silent)} did not answer, and {len(unfit)} did not fit."
        )
        is_lost = len(silent) == findings.total and any(address.startswith(("ca:", "pva:")) for address in silent)
        hint = " If the IOCs are running, check EPICS_CA_ADDR_LIST or EPICS_PVA_ADDR_LIST." if is_lost else ""
        raise PlantError(verdict + hint)
