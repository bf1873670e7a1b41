from dataclasses import FrozenInstanceError, dataclass, field, replace
from inspect import signature

import pytest

from sensorfusion.interfaces.quick_init import quick_init


def new_class():
    @dataclass(frozen=True, slots=True, kw_only=True)
    class Reading:
        time_s: float
        label: str = "none"

    return Reading


def test_it_behaves_as_the_dataclass_did():
    quick = quick_init(new_class())
    assert signature(quick) == signature(new_class())
    reading = quick(time_s=1.5)
    assert (reading.time_s, reading.label) == (1.5, "none")
    assert replace(reading, label="a") == quick(time_s=1.5, label="a")
    with pytest.raises(FrozenInstanceError):
        reading.label = "b"
    with pytest.raises(TypeError, match="time_s"):
        quick()


def test_it_refuses_a_class_that_computes_a_field():
    @dataclass(frozen=True, slots=True, kw_only=True)
    class Basket:
        items: list = field(default_factory=list)

    with pytest.raises(TypeError, match="Basket"):
        quick_init(Basket)


def test_a_subclass_keeps_its_own_type_and_attributes():
    quick = quick_init(new_class())

    class Tagged(quick):
        __slots__ = ("tag",)

    assert type(quick(time_s=1.5)) is quick
    tagged = Tagged(time_s=1.5)
    assert (type(tagged), tagged.time_s, tagged.label) == (Tagged, 1.5, "none")
