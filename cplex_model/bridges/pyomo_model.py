"""A square pyomo.mpec model as a Model, with Pyomo's names for its variables and mutable parameters."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..cones import Box, Free
from ..errors import ModelError, import_extra
from ..modeling.model import Model
from ..result import Result

_FUNCTIONS = {"abs": sp.Abs, "ceil": sp.ceiling, "log10": lambda a: sp.log(a, 10), "max": sp.Max, "min": sp.Min}


def from_pyomo(pyomo_model: Any) -> Model:
    """Translate a concrete Pyomo model of complementarity conditions and equality constraints."""
    model = PyomoModel(pyomo_model)
    model.compile()
    return model


class _Pair(NamedTuple):
    """lower ≤ body ≤ upper ⟂ sign · other, in Pyomo's expressions."""

    name: str
    lower: Any
    body: Any
    upper: Any
    other: Any
    sign: int = 1


class PyomoModel(Model):
    def __init__(self, source: Any) -> None:
        self.pyomo, self.source = import_extra("pyomo.environ", "pyomo"), source
        self.expr = import_extra("pyomo.core.expr", "pyomo")
        self._symbols: dict[int, Any] = {}
        self._places: list[tuple[Any, str, tuple[int, ...]]] = []
        self._indices: dict[tuple[Any, ...], Any] = {}

    def load(self, result: Result) -> None:
        """Write the values of a result into the Pyomo model."""
        for variable, name, at in self._places:
            variable.set_value(float(result._values[name][at]), skip_validation=True)

    def build(self) -> None:
        pairs, equations = self._statements()
        walk = self.expr.identify_variables
        used = {id(v) for e in [*(e for _, e in equations), *(e for p in pairs for e in p[2:5:2])] for v in walk(e)}
        direct: dict[int, _Pair] = {}
        for pair in pairs:
            if self._takes_bounds(pair) and id(pair.body) not in direct:
                direct[id(pair.body)] = pair
        clipped = [v for component in self._all(self.pyomo.Var) for v in self._variable(component, direct, used)]
        if clipped:
            # An unpaired variable is the nearest point within its bounds to a free one, which takes an equation.
            start = [variable.value or 0.0 for variable in clipped]
            unclipped = self.variable("(unclipped)", Free(len(clipped)), start=start)
            symbols = [self._symbols[id(variable)] for variable in clipped]
            self.complement(symbols, [symbol - free for symbol, free in zip(symbols, unclipped)])
        for pair in pairs:
            body, other = self._formula(pair.body), pair.sign * self._formula(pair.other)
            cone = None if direct.get(id(pair.body)) is pair else Box(*map(self._bound, pair[1:4:2]))
            self.complement(body, other, cone, pair.name)
        for name, expression in equations:
            self.equation(self._formula(expression), name)

    def _all(self, kind: Any, data: bool = False) -> list[Any]:
        find = self.source.component_data_objects if data else self.source.component_objects
        return list(find(kind, active=None if kind is self.pyomo.Var else True, descend_into=True))

    def _statements(self) -> tuple[list[_Pair], list[tuple[str, Any]]]:
        pyomo, mpec = self.pyomo, import_extra("pyomo.mpec", "pyomo")
        if not (hasattr(self.source, "component_objects") and self.source.is_constructed()):
            raise ModelError("from_pyomo needs a ConcreteModel, or an instance of an AbstractModel")
        if objectives := self._all(pyomo.Objective, data=True):
            raise ModelError(f"the model has the objective {objectives[0].name}; a complementarity problem has none")
        harmless = (pyomo.Var, pyomo.Param, pyomo.Set, pyomo.RangeSet, pyomo.SetOf, pyomo.Expression, pyomo.Block)
        harmless += (pyomo.Suffix, pyomo.BuildAction, pyomo.BuildCheck, pyomo.Objective)  # type: ignore[assignment]
        for component in self._all(None):
            if component.ctype not in (*harmless, pyomo.Constraint, mpec.Complementarity):
                raise ModelError(f"{component.name} is a {component.ctype.__name__}, which is not supported")
        pairs, equations = [], []
        for constraint in self._all(pyomo.Constraint, data=True):
            lower, body, upper = self._sides(constraint.expr)
            if lower is None or upper is None or pyomo.value(lower) != pyomo.value(upper):
                raise ModelError(f"the inequality {constraint.name} complements nothing; use a Complementarity")
            equations.append((constraint.name, body - upper))
        for condition in self._all(mpec.Complementarity, data=True):
            a, b = sorted(map(self._sides, condition._args), key=lambda side: side.count(None))
            finite = [sum(end is not None for end in side[::2]) for side in (a, b)]
            if finite == [2, 0] and a[0] is a[2]:
                equations.append((condition.name, a[1] - a[0]))
            elif finite == [2, 0]:
                pairs.append(_Pair(condition.name, *a, b[1]))
            elif finite == [1, 1]:
                ways = [self._one_sided(condition.name, *sides) for sides in ((a, b), (b, a))]
                taken = {id(pair.body) for pair in pairs}
                pairs.append(
                    max(
                        ways,
                        key=lambda way: self._takes_bounds(way) and id(way.body) not in taken and not way.body.fixed,
                    )
                )
            else:
                raise ModelError(f"{condition.name} must have two finite bounds in all, not {sum(finite)}")
        return pairs, equations

    def _sides(self, relation: Any) -> tuple[Any, Any, Any]:
        """(lower, body, upper), with None for no bound."""
        expr, varies = self.expr, self.expr.is_potentially_variable
        if isinstance(relation, tuple):
            ends = relation if len(relation) == 3 else (0, relation[0] - relation[1], 0)
        elif isinstance(relation, expr.RangedExpression):
            ends = relation.args
        elif isinstance(relation, expr.EqualityExpression):
            ends = (0, relation.arg(0) - relation.arg(1), 0)
        elif isinstance(relation, expr.InequalityExpression):
            small, large = relation.args
            ends = (
                (None, small, large)
                if not varies(large)
                else (small, large, None)
                if not varies(small)
                else (0, large - small, None)
            )
        else:
            ends = (None, relation, None)
        lower, upper = (None if isinstance(end, float) and math.isinf(end) else end for end in ends[::2])
        return lower, ends[1], upper

    @staticmethod
    def _one_sided(name: str, own: tuple[Any, Any, Any], other: tuple[Any, Any, Any]) -> _Pair:
        slack = other[1] - other[0] if other[2] is None else other[2] - other[1]
        return _Pair(name, *own, slack, 1 if own[2] is None else -1)

    def _takes_bounds(self, pair: _Pair) -> bool:
        """Whether the body is a variable whose own bounds are no tighter than those of the condition."""
        if not (hasattr(pair.body, "is_variable_type") and pair.body.is_variable_type()):
            return False
        return all(
            own is None or (end is not None and sign * self.pyomo.value(end) >= sign * own)
            for own, end, sign in zip(pair.body.bounds, (pair.lower, pair.upper), (1, -1))
        )

    def _layout(self, component: Any) -> tuple[tuple[Any, ...], list[Any]]:
        """One index for each position of the keys if they form a full grid, and else one over the keys."""
        keys = list(component.keys())
        if not component.is_indexed():
            return (), keys
        sets: list[tuple[Any, ...]] = [tuple(keys)]
        if all(isinstance(key, tuple) and len(key) == len(keys[0]) for key in keys):
            columns = [tuple(dict.fromkeys(column)) for column in zip(*keys)]
            if math.prod(map(len, columns)) == len(keys):
                sets, keys = columns, list(itertools.product(*columns))
        for labels in sets:
            if labels not in self._indices:
                self._indices[labels] = self.index(f"(set {len(self._indices) + 1})", labels)
        return tuple(self._indices[labels] for labels in sets), keys

    def _variable(self, component: Any, direct: dict[int, _Pair], used: set[int]) -> list[Any]:
        """Declare it, and return its entries that have bounds but no pair."""
        if not len(component):
            return []
        indices, keys = self._layout(component)
        members, bounds, clipped = [component[key] for key in keys], [], []
        for member in members:
            if id(member) in used and not member.fixed and not member.is_continuous():
                raise ModelError(f"{member.name} is an integer variable, which a complementarity problem cannot have")
            if member.fixed and member.value is None:
                raise ModelError(f"{member.name} is fixed, but has no value")
            pair = direct.get(id(member))
            ends = (member.lower, member.upper) if pair is None else (pair.lower, pair.upper)
            if member.fixed or id(member) not in used:
                ends = (member.value or 0.0,) * 2
            elif pair is None and member.bounds != (None, None):
                clipped.append(member)
            bounds.append([sign * math.inf if end is None else self._bound(end) for end, sign in zip(ends, (-1, 1))])
        shape = Free(*indices).shape
        lower, upper = (np.array(side, dtype=object).reshape(shape).tolist() for side in zip(*bounds))
        start = np.reshape([self._start(member, direct.get(id(member))) for member in members], shape)
        symbol = self.variable(component.name, Box(lower, upper, indices), start=start)
        for member, at in zip(members, np.ndindex(shape)):
            self._symbols[id(member)] = symbol[at] if at else symbol
            if id(member) in used and not member.fixed:
                self._places.append((member, component.name, at))
        return clipped

    def _start(self, member: Any, pair: _Pair | None) -> float:
        lower, upper = (
            member.bounds if pair is None else (self.pyomo.value(e) if e is not None else None for e in pair[1:4:2])
        )
        value = member.value or 0.0
        return value if member.fixed else float(np.clip(value, -math.inf if lower is None else lower, upper))

    def _parameter(self, component: Any) -> None:
        indices, keys = self._layout(component)
        shape = Free(*indices).shape
        values = np.reshape([self.pyomo.value(component[key], exception=False) for key in keys], shape)
        symbol = self.parameter(component.name, values, over=indices or None)
        for key, at in zip(keys, np.ndindex(shape)):
            self._symbols[id(component[key])] = symbol[at] if at else symbol

    def _bound(self, end: Any) -> Any:
        if end is None:
            return None
        formula = self._formula(end)
        return formula if formula.free_symbols else float(formula)

    def _formula(self, node: Any) -> Any:
        expr = self.expr
        if not hasattr(node, "is_expression_type"):
            return sp.sympify(node, strict=True)
        if not node.is_expression_type():
            if id(node) not in self._symbols and node.is_parameter_type() and not node.is_constant():
                self._parameter(node.parent_component())
            if id(node) not in self._symbols and node.is_variable_type():
                raise ModelError(f"the variable {node.name} is not part of the model")
            return self._symbols[id(node)] if id(node) in self._symbols else sp.Float(self.pyomo.value(node))
        args = [self._formula(arg) for arg in node.args]
        if isinstance(node, expr.SumExpression | expr.NPV_SumExpression):
            return sp.Add(*args)
        if isinstance(node, expr.UnaryFunctionExpression | expr.MaxExpression | expr.MinExpression):
            return (_FUNCTIONS.get(node.getname()) or getattr(sp, node.getname()))(*args)
        if isinstance(node, expr.Expr_ifExpression):
            return sp.Piecewise((args[1], args[0]), (args[2], True))
        if isinstance(node, expr.EqualityExpression):
            return sp.Eq(*args)
        if isinstance(node, expr.RangedExpression):
            return sp.And(args[0] <= args[1], args[1] <= args[2])
        if isinstance(node, expr.ExternalFunctionExpression):
            raise ModelError(f"the external function {node.getname()} cannot be differentiated")
        return args[0] if node.is_named_expression_type() else node._apply_operation(args)
