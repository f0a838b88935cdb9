"""The keys of the JSON that the command line prints, gathered from the plant in `plant/`."""

import json

COMMANDS = [
    "status",
    "get QUATM001",
    "get QUATM001.current",
    "get QUA*.current",
    "measure OVNTM001",
    "alarms",
    "log --kind command",
    "log --kind warning",
    "log --kind alarm",
    "post-mortem",
    "post-mortem show",
    "user list",
    "dataset list",
    "dataset show golden",
    "dataset diff golden zero",
]


def keys_in(value, path=""):
    """Every key as a path like `[].name`, where [] stands for the items of a list."""
    if isinstance(value, list):
        return {key for item in value for key in keys_in(item, f"{path}[]")}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in (f"{path}.{name}", *keys_in(item, f"{path}.{name}"))}
    return set()


def printed_keys(plant, command):
    lines = plant.printed(*command.split(), "--json").splitlines()
    return {key for line in lines for key in keys_in(json.loads(line))}
