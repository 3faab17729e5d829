"""What the package makes public, for the tests of its manual."""

import dataclasses
import inspect
from functools import cached_property

import skfem_dgms
from skfem_dgms import gallery


def _is_ours(thing):
    return getattr(thing, "__module__", "").startswith("skfem_dgms")


def _members(kind):
    """Return the methods and properties of a class, with those of its bases in the package."""
    return {
        name: getattr(kind, name)
        for base in filter(_is_ours, kind.__mro__)
        for name, member in vars(base).items()
        if not name.startswith("_")
        and (inspect.isroutine(member) or isinstance(member, property | cached_property))
    }


#: Functions and classes, by their names after ``skfem_dgms.``.
NAMES = {name: getattr(skfem_dgms, name) for name in skfem_dgms.__all__ if name != "gallery"}
NAMES |= {
    f"gallery.{name}": function
    for name, function in inspect.getmembers(gallery, inspect.isfunction)
    if function.__module__ == gallery.__name__ and not name.startswith("_")
}
CLASSES = {name: thing for name, thing in NAMES.items() if inspect.isclass(thing)}

#: Methods and properties, by names such as ``GridField.mesh``.
MEMBERS = {
    f"{owner}.{name}": member
    for owner, kind in CLASSES.items()
    for name, member in _members(kind).items()
}

#: The fields of the data classes, named alike.
FIELDS = [
    f"{owner}.{field.name}"
    for owner, kind in CLASSES.items()
    if dataclasses.is_dataclass(kind)
    for field in dataclasses.fields(kind)
    if not field.name.startswith("_")
]
