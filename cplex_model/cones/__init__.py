"""Cones and their Jordan algebras, on flat numpy vectors. Nothing here knows sympy."""

from .base import Cone, Spectrum, divided_difference
from .box import Box, Free, Nonnegative
from .product import Product
from .second_order import SecondOrder
from .semidefinite import PSD

__all__ = ["PSD", "Box", "Cone", "Free", "Nonnegative", "Product", "SecondOrder", "Spectrum", "divided_difference"]
