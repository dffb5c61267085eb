"""Fields to try the estimators on."""

from ._cifar import fetch_cifar10
from ._elevation import load_elevation
from ._simulation import make_locally_stationary_field

__all__ = ["fetch_cifar10", "load_elevation", "make_locally_stationary_field"]
