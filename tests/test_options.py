"""Groups of options behind plain keyword arguments, and remedies as data."""

import dataclasses
import inspect
import pickle
import typing

import numpy as np
import pytest

import qiskit_magic
from qiskit_magic import InputError, LimitError, MagicWarning
from qiskit_magic.errors import Advice, Remedy, Written, warn_user
from qiskit_magic.options import Options, option, takes


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Choice(Options):
    size: int = option(1, "How large.")
    shape: str | None = option(None, "Which shape.")
    hidden: bool = option(False, "Not for all.")

    def __post_init__(self):
        if np.min(self.size) < 0:
            raise InputError("size must be positive")


@takes(choice=Choice, without=["hidden"], defaults={"size": 2})
def make(thing, shape=None, *, choice: Choice, last: int = 0) -> tuple:
    """Make it.

    Args:
        thing: It.
        choice: The options.
        last: The last.
    """
    if thing == "wide":
        raise LimitError("too wide", Remedy("give {}", hidden=True), Remedy("give {}", size=1))
    return thing, shape, choice, last


def test_a_group_shows_as_its_options():
    defaults = {name: p.default for name, p in inspect.signature(make).parameters.items()}
    assert defaults == {"thing": inspect.Parameter.empty, "shape": None, "size": 2, "last": 0}
    assert typing.get_type_hints(make) == {"size": int, "last": int, "return": tuple}
    assert "thing: It.\nsize: How large.\nlast:" in inspect.getdoc(make).replace("    ", "")


def test_options_arrive_as_one_checked_value():
    thing, shape, choice, last = make("a", "round", last=3)
    assert (thing, shape, last) == ("a", "round", 3)
    assert choice.given() == {"size": 2, "shape": "round"}
    assert list(make("a", size=np.arange(3))[2].given()) == ["size"]
    with pytest.raises(InputError, match="positive"):
        choice.replace(size=-1)


@pytest.mark.parametrize("name", ["hidden", "choice", "other"])
def test_other_keywords_are_refused(name):
    with pytest.raises(TypeError, match=name):
        make("a", **{name: 1})


def test_an_option_that_the_function_lacks_is_not_advised():
    with pytest.raises(LimitError, match=r"^too wide; give size=1$"):
        make("wide")


def test_remedies_survive_wrapping_and_pickling():
    first = LimitError("too {wide}", Remedy("give {}", time_limit=60))
    second = InputError(first.advice.after("a.qasm: "), Remedy("use {}", "f", code=Written("c")))
    error = pickle.loads(pickle.dumps(second))
    assert str(error) == "a.qasm: too {wide}; give time_limit=60; or use f(..., code=c)"
    assert error.remedies[0].options == {"time_limit": 60}
    advice = pickle.loads(pickle.dumps(error.advice))
    assert advice.worded(lambda remedy: remedy.function) == "a.qasm: too {wide}; f"
    assert (str(InputError()), str(InputError("a", 1))) == ("", "('a', 1)")


def test_a_warning_carries_its_remedies():
    with pytest.warns(MagicWarning, match="slow; give tol=1$") as caught:
        warn_user(Advice("slow", Remedy("give {}", tol=1)))
    assert caught[0].message.remedies[0].options == {"tol": 1}
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("function", "written", "meant"),
    [
        ("magic_monotone", "noise", "noise_model"),
        ("magic_witness", "timelimit", "time_limit"),
        ("estimate_magic", "Shots", "shots"),
        ("infidelity", "post_select", "postselect"),
        ("MagicMonotone", "qbits", "qubits"),
    ],
)
def test_a_misspelt_option_gets_a_hint(function, written, meant):
    with pytest.raises(TypeError, match=f"'{written}'; did you mean '{meant}'"):
        getattr(qiskit_magic, function)(**{written: 1})
