"""Settings, read from the environment."""

import re
from typing import Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FLEXCALL_", env_ignore_empty=True, allow_inf_nan=False)

    database_url: str = Field("sqlite:///flexcall.db", repr=False)
    operator_token: SecretStr | None = None
    lock_timeout_seconds: float = Field(10.0, ge=0.01, le=3600)
    site_requests_per_second: float = Field(100.0, gt=0)
    site_request_burst: int = Field(2000, ge=1)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    root_path: str = ""

    @field_validator("root_path")
    @classmethod
    def _is_a_path(cls, path: str) -> str:
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", whole := f"/{path.strip('/')}".rstrip("/"), re.ASCII):
            raise ValueError("must be a path such as /flexcall")
        return whole

    @field_validator("operator_token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if token is None:
            return None
        text = token.get_secret_value().strip()  # a token read from a file often ends in a newline
        if not (text and text.isascii() and text.isprintable()):
            raise ValueError("must be printable ASCII, since it travels in an HTTP header")
        return SecretStr(text)

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, level: str) -> str:
        return level.lower()
