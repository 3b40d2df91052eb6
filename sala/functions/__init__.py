"""Convex functions with a cheap proximal operator: the terms of a composite problem."""

from sala.functions.base import Function
from sala.functions.penalties import Norm1, Norm2, NormInf, Quadratic, SoftBox
from sala.functions.sets import AffineSet, Ball1, Ball2, BallInf, Box, Orthant, SecondOrderCone

__all__ = [
    "AffineSet",
    "Ball1",
    "Ball2",
    "BallInf",
    "Box",
    "Function",
    "Norm1",
    "Norm2",
    "NormInf",
    "Orthant",
    "Quadratic",
    "SecondOrderCone",
    "SoftBox",
]
