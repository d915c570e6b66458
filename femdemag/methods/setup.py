"""A method on one magnet: which skeleton it uses for which M, and what it falls back to."""

from functools import partial
from typing import Any

from ..base import memory
from ..base.errors import EmbeddingError, InputError, TooLargeError, warn
from ..base.timing import Stopwatch
from ..fem.cell_field import CellField
from ..fem.domain import Domain
from ..fem.skeleton import interface_faces
from .base import Scheme
from .garcia_cervera_roma import GarciaCerveraRoma
from .hybrid.scheme import Hybrid
from .operators import Charges, Operators, Potential
from .registry import METHODS, SECOND_ORDER
from .truncated import Truncated

_WITHOUT_AIR = "garcia-cervera-roma"
# With the interfaces on the skeleton for every M, the solver is one linear map. But a continuous M
# does not need them, and beyond this many times the faces of the surface, as in a polycrystal, they
# would take most of its time.
_FEW_INTERFACES = 3
_HATS_PER_INTERFACE_FACE = 1.0  # between the half of a smooth face and the three of a jagged one


class MethodSetup:
    """The schemes of one `method`, each built when an M first needs it.

    Attributes:
        name: that of the method in use.
        scheme: the scheme that was used last.
    """

    def __init__(
        self, domain: Domain, method: object, tolerance: float, warm_start: bool, clock: Stopwatch
    ) -> None:
        self.name, self._settings = _named(method)
        if domain.space.order not in METHODS[self.name].orders:
            raise InputError(
                f"The method '{self.name}' has no order {domain.space.order}. "
                f"Use order 1, or one of: {', '.join(SECOND_ORDER)}."
            )
        self._may_fall_back = method == "hybrid"
        self._operators = partial(
            Operators, domain, tolerance=tolerance, warm_start=warm_start, clock=clock
        )
        self._schemes: dict[bool, Scheme] = {}
        self._symmetric: GarciaCerveraRoma | None = None

        interfaces = len(interface_faces(domain)) if METHODS[self.name].interfaces else 0
        self._for_jumps = interfaces > 0 and _have_room(domain, interfaces)
        few = interfaces <= _FEW_INTERFACES * len(domain.surface)
        self._for_continuous = self._for_jumps and few
        self.scheme = self._scheme(self._for_continuous)
        if self._for_continuous == self._for_jumps:
            self.scheme.prepare()

    def potential(self, M: CellField, transposed: bool = False) -> Potential:
        """The potential of `M`, or what the transposed map gives; it lives on `scheme`."""
        interfaces = self._for_continuous if M.nodal else self._for_jumps
        self.scheme = self._scheme(interfaces)
        charges = self.scheme.operators.charges(M)
        try:
            return self._apply(charges, transposed)
        except EmbeddingError as error:
            if not self._may_fall_back:
                raise
            warn(f"Using the method '{_WITHOUT_AIR}' in place of 'hybrid'. {error}")
        self.name = _WITHOUT_AIR
        self._schemes = {key: GarciaCerveraRoma(s.operators) for key, s in self._schemes.items()}
        self.scheme = self._schemes[interfaces]
        return self._apply(charges, transposed)

    @property
    def takes_eight(self) -> bool:
        """Whether a continuous M may have a last axis of eight magnetizations."""
        return self.continuous().takes_eight

    def continuous(self) -> Scheme:
        """The scheme for continuous M."""
        return self._scheme(self._for_continuous)

    def symmetric(self) -> GarciaCerveraRoma:
        """The scheme that has a symmetric form, for continuous M."""
        if self._symmetric is None:
            self._symmetric = GarciaCerveraRoma(self.continuous().operators)
        return self._symmetric

    def for_materials(self) -> GarciaCerveraRoma:
        """The symmetric scheme with every interface on its skeleton."""
        domain = self.scheme.operators.domain
        interfaces = len(interface_faces(domain))
        if not interfaces or self._for_jumps:
            return GarciaCerveraRoma(self._scheme(self._for_jumps).operators)
        _require_room(domain, interfaces)
        return GarciaCerveraRoma(self._operators(True))

    def _apply(self, charges: Charges, transposed: bool) -> Potential:
        scheme = self.scheme
        return scheme.transposed_potential(charges) if transposed else scheme.potential(charges)

    def _scheme(self, interfaces: bool) -> Scheme:
        if interfaces not in self._schemes:
            build = METHODS[self.name].scheme_class()
            self._schemes[interfaces] = build(self._operators(interfaces), *self._settings)
        return self._schemes[interfaces]


def has_second_order(method: object) -> bool:
    """Whether a method, given by its name or its settings, has order 2."""
    return _named(method)[0] in SECOND_ORDER


def _named(method: object) -> tuple[str, tuple[Any, ...]]:
    """The name of a method, and the settings that its scheme takes."""
    if isinstance(method, Hybrid):
        return "hybrid", (method,)
    if isinstance(method, Truncated):
        return "truncated", (method,)
    if isinstance(method, str) and method in METHODS:
        return method, ()
    raise InputError(f"Unknown method {method!r}. Use one of: {', '.join(METHODS)}.")


def _require_room(domain: Domain, interfaces: int) -> None:
    hats = domain.on_surface.sum() + _HATS_PER_INTERFACE_FACE * interfaces
    memory.require_room_for(len(domain.points), hats, domain.space.order)


def _have_room(domain: Domain, interfaces: int) -> bool:
    """Whether the boundary integrals over this many interface faces fit in memory."""
    try:
        _require_room(domain, interfaces)
    except TooLargeError:
        warn(
            f"There is not enough memory to integrate over the {interfaces} faces between regions, "
            "so jumps of M there are less accurate. Use fewer regions, or a coarser mesh."
        )
        return False
    return True
