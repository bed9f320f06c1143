"""Keep what the package shares with itself out of tab completion and `help()`."""

from abc import ABCMeta
from collections.abc import Iterable
from typing import ClassVar


def _shown(owner: type, names: Iterable[str]) -> list[str]:
    public = {*getattr(owner, "_public", ()), *getattr(owner, "__dataclass_fields__", ())}
    return [name for name in names if name in public or name.startswith("_")]


class _ListsPublic(ABCMeta):
    def __dir__(cls) -> list[str]:
        return _shown(cls, super().__dir__())


class Public(metaclass=_ListsPublic):
    # Those of docs/api.md. A dataclass also shows its fields.
    _public: ClassVar[tuple[str, ...]] = ()

    def __dir__(self) -> list[str]:
        return _shown(type(self), super().__dir__())
