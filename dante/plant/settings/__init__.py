"""`plant.toml`."""

import re
import reprlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from dante.errors import odd_character, suggestion
from dante.plant.check_report import CheckReport
from dante.plant.machine_models import checked_model_name
from dante.plant.settings.gateways import EpicsSettings, SqlSettings, StarsSettings
from dante.plant.settings.link import checked_urls, host_errors
from dante.plant.settings.store import checked_store
from dante.plant.settings.toml_file import read_toml
from dante.plant.text_files import Warn, codec_of

_NAMED_SECTIONS = {
    "post_mortem": "a post-mortem is a section like [post_mortem.beam-loss], named with letters, digits, - and _.",
    "polarity_letters": 'a polarity letter is a section like [polarity_letters.R], with a line like means = "-".',
    "hosts": "a host is a section like [hosts.crate1], with a line like devils = [301, 302].",
}
_SHORT = reprlib.Repr()
_SHORT.maxstring = 100


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class AliveSettings(_Section):
    timeout: float = Field(default=3.0, ge=0.5, le=600)


class MapSettings(_Section):
    directory: str = Field(default="/dev/shm", min_length=1)
    caron_mib: int = Field(default=4, ge=4, le=1024)
    devil_mib: int = Field(default=3, ge=3, le=1024)


class QueueSettings(_Section):
    per_element: int = Field(default=256, ge=1, le=100_000)
    per_devil: int = Field(default=16_384, ge=1, le=1_000_000)


class SimulationSettings(_Section):
    model: Annotated[str | None, BeforeValidator(checked_model_name)] = None
    seed: int = Field(default=1, ge=0)


class ConsoleSettings(_Section):
    key_values: list[str] = Field(default=[], max_length=12)


class LoggerSettings(_Section):
    store: str = "sqlite"
    log_days: float = Field(default=365.0, gt=0, le=36_500)
    archive_days: float = Field(default=30.0, gt=0, le=36_500)
    archive_gib: float = Field(default=10.0, gt=0, le=1e6)
    heartbeat: float = Field(default=600.0, ge=1, le=86_400)

    @field_validator("store")
    @classmethod
    def _is_a_store(cls, store: str) -> str:
        return checked_store(store)


class PostMortemSettings(_Section):
    elements: list[str] = Field(min_length=1)
    before: float = Field(default=10.0, ge=0, le=600)
    after: float = Field(default=2.0, ge=0, le=600)
    alarms: list[str] = []
    codes: list[str] = []
    keep: int = Field(default=100, ge=1, le=100_000)


class LinkSettings(_Section):
    url: list[str]

    @field_validator("url", mode="before")
    @classmethod
    def _are_servers(cls, url: object) -> list[str]:
        return checked_urls(url)


class HostSettings(_Section):
    devils: list[int] = []
    consoles: int | None = Field(default=None, ge=0, le=90)


class PolarityLetterSettings(_Section):
    """A site's own letter in the polarity column of .dat files."""

    means: Literal["+", "-", "signed"]
    elements: list[str] = []


class Settings(_Section):
    name: str
    encoding: str | None = None
    alive: AliveSettings = AliveSettings()
    map: MapSettings = MapSettings()
    queues: QueueSettings = QueueSettings()
    simulation: SimulationSettings = SimulationSettings()
    console: ConsoleSettings = ConsoleSettings()
    logger: LoggerSettings = LoggerSettings()
    post_mortem: dict[Annotated[str, Field(pattern=r"^[\w-]{1,40}$")], PostMortemSettings] = {}
    polarity_letters: dict[Annotated[str, Field(pattern=r"^[^\s,;\"#]{1,8}$")], PolarityLetterSettings] = {}
    link: LinkSettings | None = None
    hosts: dict[str, HostSettings] = {}
    stars: StarsSettings | None = None
    epics: EpicsSettings | None = None
    sql: SqlSettings | None = None

    @field_validator("name")
    @classmethod
    def _fits_the_header(cls, name: str) -> str:
        if not name.strip():
            raise ValueError("it should not be empty")
        if not name.isprintable():
            hidden = odd_character("".join("x" if character.isprintable() else character for character in name))
            raise ValueError(f"it should be one line of plain text.{hidden}".rstrip("."))
        if (size := len(name.encode())) > 80:
            raise ValueError(f"it should have at most 80 bytes in UTF-8, and has {size}")
        return name

    @field_validator("encoding")
    @classmethod
    def _is_a_code_page(cls, encoding: str | None) -> str | None:
        if encoding is not None:
            codec_of(encoding)
        return encoding


def read_settings(folder: Path, warn: Warn = lambda warning: None) -> Settings:
    """Raises PlantError with every fault."""
    faults = CheckReport()
    try:
        settings = Settings.model_validate(read_toml(folder, warn))
    except ValidationError as error:
        faults.add_errors(map(_explain, error.errors(include_url=False)))
    else:
        faults.add_errors(host_errors(settings.link is not None, settings.model_dump()["hosts"]))
    faults.raise_if_errors()
    return settings


def _model_at(sections: Sequence[str]) -> Any:
    """The model of a section, or the type of a table of named sections."""
    model: Any = Settings
    for section in sections:
        model = get_args(model)[1] if get_args(model) else model.model_fields[section].annotation
        model = get_args(model)[0] if type(None) in get_args(model) else model
    return model


def _home_of(key: str) -> str:
    """A sentence on where a setting belongs that was written elsewhere. Or nothing."""
    if key in ("name", "encoding"):
        return " It belongs at the top of the file, above every [section]."
    homes = []
    for section in Settings.model_fields:
        path = [section, "NAME"] if get_origin(_model_at([section])) is dict else [section]
        if key in getattr(_model_at(path), "model_fields", ()):
            homes.append(f"[{'.'.join(path)}]")
    return f" It belongs under {' or '.join(homes)}." if homes else ""


def _explain(fault: Any) -> str:
    place, given = list(fault["loc"]), fault["input"]
    item = f"item {place.pop() + 1} of " if isinstance(place[-1], int) else ""
    *sections, key = place
    where = item + (f"{key[:40]} under [{'.'.join(map(str, sections))[:80]}]" if sections else key[:40])
    if fault["type"] == "missing":
        example = {"means": '"-"', "elements": '["QUA*"]', "url": '"nats://127.0.0.1:4222"'}.get(key, '"bench"')
        top = "" if sections else ", above every [section]"
        return f"plant.toml: {where} is missing. Add a line like {key} = {example}{top}."
    is_whole_section = key == "[key]" or len(sections) == 1 or (sections[:1] == ["hosts"] and item)
    if sections and is_whole_section and sections[0] in _NAMED_SECTIONS:
        return f"plant.toml: {_NAMED_SECTIONS[sections[0]]}"
    if fault["type"] == "extra_forbidden":
        known = _model_at(sections).model_fields
        near = suggestion(key, known)
        return f"plant.toml: {where} is no setting.{near}{_home_of(key) or ('' if near else _listed(known))}"
    if fault["type"] in ("model_type", "dict_type"):
        written = f"[{key}.NAME]" if fault["type"] == "dict_type" else f"[{'.'.join([*sections, key])}]"
        return f"plant.toml: {where} should be a section, written {written}."
    reason = fault["msg"].removeprefix("Value error, ")
    reason = re.sub(r"^(Input|String|List) should", "it should", reason).replace(" after validation", "")
    if isinstance(given, str) and fault["type"] in ("int_type", "float_type", "bool_type"):
        reason += ", with no quotation marks"
    elif fault["type"] == "string_type" and not isinstance(given, list | dict):
        reason += ", in quotation marks"
    elif fault["type"] == "list_type":
        reason += ", in square brackets"
    if key == "store" or "://" in str(given):  # it may hold a password
        return f"plant.toml: {where} is wrong; {reason}."
    odd = odd_character(given) if isinstance(given, str) and key != "name" else ""
    return f"plant.toml: {where} is {_SHORT.repr(given)}; {reason}.{odd}"


def _listed(known: Iterable[str]) -> str:
    return f" The settings there are {', '.join(known)}."
