"""The sections of `plant.toml` that switch the gateways on."""

import ipaddress
import re
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


def _an_interface(address: str) -> str:
    try:
        return str(ipaddress.IPv4Address(address))
    except ValueError:
        raise ValueError('it should be an IPv4 address of this host, or "0.0.0.0" for all of them') from None


def _a_hub(address: str) -> str:
    found = re.fullmatch(r"[\w-]{1,63}(?:\.[\w-]{1,63})*(?::([0-9]{1,5}))?", address, re.ASCII)
    if not found or not 0 < int(found[1] or 1) < 65_536:
        raise ValueError('it should be like "host:6057"')
    return address


def _a_node(name: str) -> str:
    if not re.fullmatch(r"[\w-]{1,32}", name, re.ASCII) or name in ("System", "Debugger"):
        raise ValueError("it should be up to 32 letters, digits, _ and -, and neither System nor Debugger")
    return name


def _a_prefix(prefix: str) -> str:
    if not re.fullmatch(r"[!-~]{0,60}", prefix):
        raise ValueError("it should be up to 60 ASCII characters, with no space")
    return prefix


Interface = Annotated[str, AfterValidator(_an_interface)]
Port = Annotated[int, Field(ge=1, le=65_535)]


class _GatewaySettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    release_after: float = Field(default=60.0, ge=0.1, le=1e7)


class StarsSettings(_GatewaySettings):
    listen: Interface = "127.0.0.1"
    port: Port | None = None
    hub: Annotated[str, AfterValidator(_a_hub)] | None = None
    node: Annotated[str, AfterValidator(_a_node)] = "dante"
    connections: int = Field(default=500, ge=1, le=10_000)
    login_timeout: float = Field(default=10.0, ge=0.1, le=600)


class EpicsSettings(_GatewaySettings):
    prefix: Annotated[str, AfterValidator(_a_prefix)] = "DANTE:"
    listen: Interface = "127.0.0.1"
    port: Port | None = None
    search_port: Port = 5076
    writers: list[Annotated[str, Field(min_length=1)]] = Field(default=[])
    put_waits: bool | None = None  # None is true, but `dante check` asks for a choice


class SqlSettings(_GatewaySettings):
    period: float = Field(default=0.5, ge=0.05, le=60)
    expire_after: float = Field(default=5.0, ge=0.5, le=600)
