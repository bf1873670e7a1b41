"""Settings as Markdown, from the models that check them."""

import json
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo


def summary_of(driver: type) -> str:
    return (driver.__doc__ or "").strip().partition("\n")[0]


def settings_table(model: type[BaseModel]) -> str:
    rows = [
        f"| `{name}` | {_default(field)} | {_meaning(field)} |"
        for name, field in model.model_fields.items()
    ]
    return (
        "\n".join(["| key | default | meaning |", "|---|---|---|", *rows])
        if rows
        else "It has no keys of its own."
    )


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return (
        ""
        if default is None or isinstance(default, BaseModel)
        else f"`{json.dumps(default, default=str)}`"
    )


def _meaning(field: FieldInfo) -> str:
    options = (field.annotation, *get_args(field.annotation))
    words = [
        f"`{word}`"
        for option in options
        if get_origin(option) is Literal
        for word in get_args(option)
    ]
    return (field.description or "") + (f" ({', '.join(words)})" if words else "")
