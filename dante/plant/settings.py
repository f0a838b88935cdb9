"""`plant.toml`."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from dante.errors import PlantError, suggestion
from dante.plant.gateway_settings import Epics, Sql, Stars
from dante.plant.link_settings import checked_urls, host_faults
from dante.plant.store_setting import checked_store
from dante.plant.text import read_text


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Alive(_Section):
    timeout: float = Field(default=3.0, ge=0.5, le=600)


class Map(_Section):
    directory: str = Field(default="/dev/shm", min_length=1)
    caron_mib: int = Field(default=4, ge=4, le=1024)
    devil_mib: int = Field(default=3, ge=3, le=1024)


class Queues(_Section):
    per_element: int = Field(default=256, ge=1, le=100_000)
    per_devil: int = Field(default=16_384, ge=1, le=1_000_000)


class Simulation(_Section):
    model: Literal["thomx"] | None = None
    seed: int = Field(default=1, ge=0)


class Console(_Section):
    key_values: list[str] = Field(default=[], max_length=12)


class Logger(_Section):
    store: str = "sqlite"
    log_days: float = Field(default=365.0, gt=0, le=36_500)
    archive_days: float = Field(default=30.0, gt=0, le=36_500)
    archive_gib: float = Field(default=10.0, gt=0, le=1e6)
    heartbeat: float = Field(default=600.0, ge=1, le=86_400)

    @field_validator("store")
    @classmethod
    def _is_a_store(cls, store: str) -> str:
        return checked_store(store)


class PostMortem(_Section):
    elements: list[str] = Field(min_length=1)
    before: float = Field(default=10.0, ge=0, le=600)
    after: float = Field(default=2.0, ge=0, le=600)
    alarms: list[str] = []
    codes: list[str] = []
    keep: int = Field(default=100, ge=1, le=100_000)


class Link(_Section):
    url: list[str]

    @field_validator("url", mode="before")
    @classmethod
    def _are_servers(cls, url: object) -> list[str]:
        return checked_urls(url)


class Host(_Section):
    devils: list[int] = []
    consoles: int | None = Field(default=None, ge=0, le=90)


class PolarityLetter(_Section):
    """A site's own letter in the polarity column of .dat files."""

    means: Literal["+", "-", "signed"]
    elements: list[str] = []


class Settings(_Section):
    name: str
    alive: Alive = Alive()
    map: Map = Map()
    queues: Queues = Queues()
    simulation: Simulation = Simulation()
    console: Console = Console()
    logger: Logger = Logger()
    post_mortem: dict[Annotated[str, Field(pattern=r"^[\w-]{1,40}$")], PostMortem] = {}
    polarity_letters: dict[Annotated[str, Field(pattern=r"^[^\s,;\"#]{1,8}$")], PolarityLetter] = {}
    link: Link | None = None
    hosts: dict[str, Host] = {}
    stars: Stars | None = None
    epics: Epics | None = None
    sql: Sql | None = None

    @field_validator("name")
    @classmethod
    def _fits_the_header(cls, name: str) -> str:
        if not name.strip() or not name.isprintable() or len(name.encode()) > 80:
            raise ValueError("it should be one line of 1 to 80 bytes")
        return name


def read_settings(folder: Path) -> Settings:
    try:
        settings = Settings.model_validate(tomllib.loads(read_text(folder / "plant.toml")))
    except tomllib.TOMLDecodeError as error:
        raise PlantError(f"plant.toml is not valid TOML: {error}.") from None
    except ValidationError as error:
        raise PlantError("\n".join(_explain(fault) for fault in error.errors())) from None
    if faults := list(host_faults(settings.link is not None, settings.model_dump()["hosts"])):
        raise PlantError("\n".join(faults))
    return settings


def _explain(fault: Any) -> str:
    *sections, key = fault["loc"]
    where = f"{key} under [{'.'.join(map(str, sections))}]" if sections else key
    if fault["type"] == "missing":
        example = {"means": '"-"', "elements": '["QUA*"]', "url": '"nats://127.0.0.1:4222"'}.get(key, '"bench"')
        return f"plant.toml: {where} is missing. Add a line like {key} = {example}."
    if sections[:1] == ["post_mortem"] and (key == "[key]" or len(sections) == 1):
        return (
            "plant.toml: a post-mortem is a section like [post_mortem.beam-loss], named with letters, digits, - and _."
        )
    if sections[:1] == ["polarity_letters"] and (key == "[key]" or len(sections) == 1):
        return 'plant.toml: a polarity letter is a section like [polarity_letters.R], with a line like means = "-".'
    if sections[:1] == ["hosts"] and (len(sections) == 1 or isinstance(key, int)):
        return "plant.toml: a host is a section like [hosts.crate1], with a line like devils = [301, 302]."
    if fault["type"] == "extra_forbidden":
        model: Any = Settings
        for section in sections:
            model = get_args(model)[1] if get_args(model) else model.model_fields[section].annotation
            model = get_args(model)[0] if type(None) in get_args(model) else model
        return f"plant.toml: {where} is no setting.{suggestion(key, model.model_fields)}"
    if fault["type"] == "model_type":
        return f"plant.toml: {where} should be a section, written [{key}]."
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    given = "wrong" if key == "store" or "://" in str(fault["input"]) else repr(fault["input"])  # a password, perhaps
    return f"plant.toml: {where} is {given}; {reason}."
