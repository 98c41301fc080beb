"""The operator's settings, from BIGJUMP_* environment variables. docs/operations.md describes each."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SecretStr
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from bigjump_worker.machine import cores


def _comma_separated(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    entries = [entry.strip() for entry in value.split(",") if entry.strip()]
    if not entries:  # taking this as "no keys" would open a service that was meant to be closed
        raise ValueError("it is set, but lists nothing")
    return entries


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="BIGJUMP_", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: int = Field(default_factory=cores, ge=1, le=1024)
    data_dir: Path | None = None
    redis_url: SecretStr | None = None
    api_keys: Annotated[list[SecretStr], NoDecode, BeforeValidator(_comma_separated)] = []
    allow_open_access: bool = False
    allowed_hosts: Annotated[list[str], NoDecode, BeforeValidator(_comma_separated)] = []
    max_cpu_seconds: float = Field(3600, gt=0)
    max_unfinished_jobs: int = Field(2000, ge=1)
    retention_days: float = Field(30, gt=0, le=1e6)
    min_free_megabytes: float = Field(64, ge=0)
    lease_seconds: float = Field(5, ge=0.5, le=3600)
    max_attempts: int = Field(8, ge=1)
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"


class StartupError(Exception):
    """A reason not to start, in one line for the operator."""
