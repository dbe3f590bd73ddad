"""Problems from SymPy expressions."""

import dataclasses
from typing import Any

import numpy as np
import sympy

from ..forms import Adjustable, Form
from ..parameters import Context
from .symbolic_form import Formulas, symbolic_form
from .sympy_graph import is_variable, subexpressions

_NOT_REAL = (sympy.I, sympy.nan, sympy.oo, -sympy.oo, sympy.zoo)


class Reader:
    """Checks the symbols of a model, and those of each of its matrices."""

    def __init__(self, states: Any, time: Any, context: Context) -> None:
        self.states = list(states) if np.iterable(states) or hasattr(states, "shape") else [states]
        distinct = all(map(is_variable, self.states)) and len(set(self.states))
        if distinct != len(self.states) or not self.states:
            raise TypeError(f"states must be distinct SymPy symbols, got {states!r}")
        if time is not None and (not isinstance(time, sympy.Symbol) or time in self.states):
            raise TypeError(f"time must be a SymPy symbol that is no state, got {time!r}")
        self._time, self._context = time, context
        places = context.parameters.places
        if clash := places.keys() & map(str, [*self.states, time]):
            raise ValueError(
                f"parameters must not name a state or the time, got {', '.join(sorted(clash))}"
            )

    def _read(self, name: str, value: Any) -> Formulas:
        try:
            array = np.array(value.tolist() if hasattr(value, "tolist") else value, dtype=object)
            rows, columns = array.shape if array.ndim > 1 else (array.size, 1)
            entries = [sympy.sympify(entry, strict=True) for entry in array.flat]
            if not all(isinstance(entry, sympy.Expr) for entry in entries):
                raise TypeError
        except (TypeError, ValueError):
            raise TypeError(
                f"{name} must hold SymPy expressions or numbers, got {value!r}"
            ) from None
        leaves = {
            part
            for part in subexpressions(entries, is_variable)
            if is_variable(part) or not part.args
        }
        if bad := leaves.intersection(_NOT_REAL):
            raise ValueError(f"{name} must be real and finite, got {bad.pop()} in it")
        named = {
            leaf: str(leaf) for leaf in leaves - {*self.states, self._time} if is_variable(leaf)
        }
        places = self._context.parameters.places
        if missing := sorted(set(named.values()) - places.keys()):
            raise ValueError(
                f"{name} has symbols that are neither states nor in parameters: "
                f"{', '.join(missing)}. Pass the symbol of the time as time="
            )
        if arrays := sorted(key for key in named.values() if np.prod(places[key][1]) > 1):
            raise ValueError(f"parameters[{arrays[0]}] must be one number, since {name} has it")
        time = self._time if self._time in leaves else None
        return Formulas(entries, (rows, columns), self.states, time, named, self._context)

    def drift(self, f: Any) -> Formulas:
        formulas, n = self._read("f", f), len(self.states)
        if len(formulas.entries) != n or 1 not in formulas.shape:
            raise ValueError(
                f"f must have one expression for each of the {n} states, got {formulas.shape}"
            )
        return dataclasses.replace(formulas, shape=(n, 1))

    def coefficient(self, name: str, value: Any, order: int) -> Any:
        """B, Q or R as a form, if it holds SymPy. One expression for a weight is that times I."""
        if not isinstance(value, sympy.Basic | sympy.MatrixBase | list | tuple) and (
            getattr(value, "dtype", None) != np.dtype(object)
        ):
            return value
        formulas = self._read(name, value)
        if name == "B" and len(self.states) == 1:
            formulas = dataclasses.replace(formulas, shape=(1, len(formulas.entries)))
        elif name != "B" and formulas.shape == (1, 1):
            weight = formulas.entries[0]
            entries = [weight if one else sympy.S.Zero for one in np.eye(order).flat]
            formulas = dataclasses.replace(formulas, entries=entries, shape=(order, order))
        form: Form = symbolic_form(name, formulas)
        parts = subexpressions(formulas.entries, is_variable)
        variables = {part for part in parts if is_variable(part)}
        if variables - formulas.parameters.keys():
            return form
        value = form(np.zeros(len(self.states)))
        return Adjustable(value, form) if variables else value
