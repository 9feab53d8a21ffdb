"""TOML files that are checked against a schema."""

import tomllib
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from fetfit.core.exceptions import InputError, invalid

Schema = TypeVar("Schema", bound=BaseModel)


def parse_toml(text: str, schema: type[Schema], source: str) -> Schema:
    try:
        return schema.model_validate(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{source}: not valid TOML: {error}.") from None
    except ValidationError as error:
        raise invalid(source, error) from None
