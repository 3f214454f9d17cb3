"""Forms that are valid, but seldom mean here what they mean in a Firedrake script."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import firedrake as fd
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from spdecub.spaces.finite_element.firedrake.reader import is_number
from spdecub.spaces.finite_element.pencil import WeakForm
from spdecub.spaces.generators import Operator, OperatorMatrix


def holds_initial(items: Iterable[object], initial: object) -> bool:
    """Whether any form or expression among the items holds a Function that is given as the initial state."""
    held: set[int] = set()
    for item in items:
        if isinstance(item, ufl.Form):
            held |= _arrays(item.coefficients())
        elif isinstance(item, ufl.core.expr.Expr):
            held |= _arrays(traverse_unique_terminals(item))
    return not held.isdisjoint(_arrays(_given_whole(initial)))


def _given_whole(initial: object) -> list[object]:
    """The initial state's entries, and the Functions that were only `split` to give them."""
    if isinstance(initial, tuple | list):
        return [each for part in initial for each in _given_whole(part)]
    if isinstance(initial, ufl.classes.Indexed | ufl.classes.ListTensor):
        return _given_whole(initial.ufl_operands)
    return [initial]


def _arrays(terminals: Iterable[object]) -> set[int]:
    """A Function shares its arrays with its parts, which are Functions of their own."""
    functions = [each for each in terminals if isinstance(each, fd.Function) and not is_number(each)]
    return {id(getattr(part.dat, "_parent", part.dat)) for each in functions for part in each.subfunctions}


def multipliers(generator: OperatorMatrix, degrees: Sequence[int]) -> list[int]:
    """The components that enter as a pressure does: by a gradient and a divergence, and no term of their own.

    Sound waves are coupled in the same way, but their velocity has neither viscosity nor a higher degree.
    """
    own_terms = [_derivatives(generator[i][i]) for i in range(len(generator))]
    found = []
    for i, row in enumerate(generator):
        partners = [j for j, entry in enumerate(row) if _derivatives(entry)]
        is_coupled = all(_derivatives(row[j]) == _derivatives(generator[j][i]) == {1} for j in partners)
        is_unlike_sound = any(own_terms[j] & {2, None} or degrees[j] > degrees[i] for j in partners)
        if not own_terms[i] and is_coupled and is_unlike_sound:
            found.append(i)
    return found


def _derivatives(entry: Operator) -> set[int | None]:
    """How many each term has, sources aside; None for a term that is no form."""
    counts: set[int | None] = set()
    for _, factors in entry.terms:
        if len(factors) != 1 or not isinstance(factors[0], WeakForm):
            counts.add(None)
        elif factors[0].matrix.nnz:
            counts.add(factors[0].derivatives)
    return counts
