"""What every method offers the solver."""

from abc import ABC, abstractmethod
from typing import Any

from .operators import Charges, Operators, Potential


class Scheme(ABC):
    """A method, set up on one magnet. Lengths are those of `operators.domain`.

    Attributes:
        form: which variant of the method is in use.
    """

    form = "standard"
    takes_eight = False  # whether `potential` takes charges with a last axis of eight

    def __init__(self, operators: Operators) -> None:
        self.operators = operators

    @abstractmethod
    def prepare(self) -> None:
        """Build what every evaluation needs, so that the first one need not."""

    @abstractmethod
    def potential(self, charges: Charges) -> Potential:
        """The potential of the `charges`, zero at infinity."""

    @abstractmethod
    def transposed_potential(self, charges: Charges) -> Potential:
        """The transpose of `potential`, as a linear map."""

    def parameters(self) -> dict[str, Any]:
        """What the method chose, with lengths in the magnet's unit."""
        return {}
