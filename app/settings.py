"""Configuration, from CURVESTRESS_* environment variables. With none set the service runs embedded."""

import re
from pathlib import Path
from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.addresses import check_redis_url, postgres_url

MIB = 2**20
PATH_PREFIX = r"(/[A-Za-z0-9_~-][A-Za-z0-9_.~-]*)*/?"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CURVESTRESS_", env_ignore_empty=True, hide_input_in_errors=True)

    home: Path = Field(default_factory=lambda: Path.home() / ".curvestress")
    database_url: str | None = None
    redis_url: str | None = None
    allow_open: bool = False
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    root_path: str | None = None
    keep_alive_seconds: PositiveInt = 620

    lease_seconds: PositiveFloat = 20
    job_timeout_seconds: PositiveFloat = 3600
    shutdown_grace_seconds: float = Field(20, ge=0)
    job_threads: PositiveInt = 1
    max_wait_seconds: PositiveFloat = 300
    split_seconds: PositiveFloat = 1
    callback_hosts: str = ""
    callback_secret: SecretStr | None = None

    max_body_bytes: PositiveInt = 256 * MIB
    max_unpacked_bytes: PositiveInt = 256 * MIB
    max_upload_memory_bytes: PositiveInt = 1024 * MIB
    max_json_depth: PositiveInt = 32
    max_json_values: PositiveInt = 4_000_000
    max_dataset_cells: PositiveInt = 20_000_000
    max_positions: PositiveInt = 2_000_000
    max_cash_flows: PositiveInt = 130_000_000
    max_scenarios: PositiveInt = 200_000
    max_grid_points: PositiveInt = 2_000
    max_scenario_points: PositiveInt = 30_000_000
    max_valuations: PositiveInt = 10_000_000_000
    max_answer_values: PositiveInt = 2_000_000
    max_queued_jobs: PositiveInt = 2_000
    max_requests_per_second: PositiveFloat = 2_000

    max_stress_seconds: PositiveFloat = 15
    max_stress_body_bytes: PositiveInt = 4 * MIB
    max_stress_cash_flows: PositiveInt = 2_000_000
    max_stress_scenarios: PositiveInt = 20_000
    max_stress_scenario_points: PositiveInt = 3_000_000
    max_stress_valuations: PositiveInt = 20_000_000

    @field_validator("database_url")
    @classmethod
    def _is_postgres(cls, url: str | None) -> str | None:
        if url is not None:
            postgres_url(url)
        return url

    @field_validator("callback_secret")
    @classmethod
    def _is_webhook_secret(cls, secret: SecretStr | None) -> SecretStr | None:
        base64 = "whsec_([A-Za-z0-9+/]{4}){5,}([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?"
        if secret is not None and not re.fullmatch(base64, secret.get_secret_value()):
            raise ValueError("it must be whsec_ and a random key in base64, as in whsec_$(openssl rand -base64 32)")
        return secret

    @field_validator("redis_url")
    @classmethod
    def _is_redis(cls, url: str | None) -> str | None:
        if url is not None:
            check_redis_url(url)
        return url

    @field_validator("root_path")
    @classmethod
    def _is_path(cls, path: str | None) -> str | None:
        if path is not None and not re.fullmatch(PATH_PREFIX, path):
            raise ValueError("it must be a path such as /risk/curvestress")
        return path
