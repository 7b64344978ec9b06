"""Bases in which curves are expanded."""

from collections.abc import Mapping
from typing import Any

from cafmmm.data.basis.base import Basis
from cafmmm.data.basis.bspline import BSpline
from cafmmm.data.basis.fourier import Fourier
from cafmmm.data.basis.identity import Identity
from cafmmm.data.basis.placement import placed_basis
from cafmmm.data.basis.tensor import TensorProduct
from cafmmm.data.curves import Curves
from cafmmm.data.names import find_name
from cafmmm.errors import InputError

_KINDS: dict[str, Any] = {k.__name__: k for k in (BSpline, Fourier, Identity, TensorProduct)}


def default_basis(curves: Curves) -> Basis:
    """Cubic B-splines placed where `curves` need them, or even ones for surfaces; resolved."""
    even = even_basis(curves)
    return placed_basis(curves, even) if isinstance(even, BSpline) else even


def even_basis(curves: Curves) -> Basis:
    """Even cubic B-splines sized to the number of points, or their tensor product; resolved."""
    return (BSpline() if curves.t.ndim == 1 else TensorProduct()).resolve(curves)


def basis_from_dict(stored: Mapping[str, Any]) -> Basis:
    """The basis that `Basis.to_dict` described."""
    try:
        settings = dict(stored)
        kind = _KINDS[find_name(settings.pop("kind", None), _KINDS, "kind of basis")]
        factors = [basis_from_dict(factor) for factor in settings.pop("bases", ())]
        return kind(*factors, **settings)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{stored!r} does not describe a basis: {error}.") from error
