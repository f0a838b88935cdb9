"""`dante reload`: apply changed files to a running plant."""

from dante.cli.shared.options import PlantOption, plant_folder
from dante.cli.shared.output import explaining_ctrl_c, full_text, warn
from dante.cli.up import report_gateways, report_link, report_store
from dante.mailbox.layouts import LOGGER
from dante.plant.gateway_states import GATEWAYS

_GOES_ON = "The supervisor goes on applying the change. `dante log --kind action` and `dante status` show the result."


def reload(plant: PlantOption = None) -> None:
    """Apply changes to the plant's files, restarting only the DEVILs concerned."""
    from dante.mailbox.hosts import link_problems
    from dante.supervisor import control

    folder = plant_folder(plant)
    with explaining_ctrl_c("The running plant was not changed."):
        config = control.check_for_reload(folder)
    with explaining_ctrl_c(_GOES_ON):
        linked_before = control.linked_hosts(folder)
        changes = control.apply_reload(folder, config)
        control.wait_for_reload(folder, changes)
        _print_changes(changes._asdict())
        if LOGGER in changes.restarted:
            report_store(folder)
        report_link(folder)
        # A host whose files differ from the centre's new ones loses its link.
        for problem in link_problems(control.wait_for_hosts(folder, linked_before)):
            warn(full_text(problem))
    report_gateways(folder, changes.restarted + changes.added)
    for number in GATEWAYS.keys() & changes.removed:
        print(f"{GATEWAYS[number].title} has been stopped.")


def _print_changes(changes: dict[str, list[int]]) -> None:
    """Print which DEVILs were restarted, added and removed, and whether the Logger was restarted."""
    devils = {what: [str(cpu) for cpu in cpus if cpu not in (LOGGER, *GATEWAYS)] for what, cpus in changes.items()}
    sentences = [f"{what.capitalize()} DEVIL {', '.join(cpus)}." for what, cpus in devils.items() if cpus]
    logger = " The Logger has its new settings." if LOGGER in changes["restarted"] else ""
    print((" ".join(sentences) or "No DEVIL had to be restarted.") + logger)
