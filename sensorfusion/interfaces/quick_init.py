"""Makes a frozen dataclass quicker to construct.

A frozen dataclass's own `__init__` sets each field through `object.__setattr__`, which is much
slower than an assignment. Samples and fixes have many fields, and a replay makes a great many of
them. The `__init__` that is compiled here thaws the object, assigns its fields and freezes it again.
To thaw it is to give it, for that moment, a subclass that allows assignment.
"""

from dataclasses import MISSING, fields
from functools import update_wrapper
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type[Any])

_INIT_CODE = """
def __init__(self, *, {parameters}):
    if type(self) is not frozen:  # A subclass may have slots that the thawed class lacks.
        return slow_init(self, {arguments})
    set_class(self, thawed)
    {assignments}
    self.__class__ = frozen
"""


def quick_init(cls: Class) -> Class:
    """Put it above `@dataclass(frozen=True, slots=True, kw_only=True)`."""
    names = [field.name for field in fields(cls)]
    has_factory = any(field.default_factory is not MISSING for field in fields(cls))
    if has_factory or hasattr(cls, "__post_init__"):
        raise TypeError(f"quick_init cannot serve {cls.__name__}, which computes a field")
    members = {
        "__slots__": (),
        "__setattr__": object.__setattr__,
        "__delattr__": object.__delattr__,
    }
    scope: dict[str, Any] = {
        "frozen": cls,
        "thawed": type(f"Thawed{cls.__name__}", (cls,), members),
        "set_class": vars(object)["__class__"].__set__,
        "slow_init": cls.__init__,
    }
    code = _INIT_CODE.format(
        parameters=", ".join(names),
        arguments=", ".join(f"{name}={name}" for name in names),
        assignments="; ".join(f"self.{name} = {name}" for name in names),
    )
    exec(code, scope)
    init = scope["__init__"]
    init.__kwdefaults__ = cls.__init__.__kwdefaults__
    cls.__init__ = update_wrapper(init, cls.__init__)
    return cls
