"""The words of a YAML file as they were typed. Only the schema can say whether 007 or `on` is a name."""

from collections.abc import Mapping
from typing import Any, Self


class Scalar(str):
    """An unquoted word, with the `value` that YAML takes it for: a number, true or false, or None."""

    value: Any

    def __new__(cls, text: str, value: Any) -> Self:
        self = super().__new__(cls, text)
        self.value = value
        return self


def interpreted(item: Any) -> Any:
    """As a plain YAML reader has it."""
    if isinstance(item, Mapping):
        return {interpreted(key): interpreted(value) for key, value in item.items()}
    if isinstance(item, list):
        return list(map(interpreted, item))
    return item.value if isinstance(item, Scalar) else item
