"""The released path of `Transmitter`, which needs a `Link` and so comes after this package."""

from ..transmission import Transmitter

__all__ = ["Transmitter"]
