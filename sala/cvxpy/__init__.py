"""Solve CVXPY models with sala, and write blocks as CVXPY models."""

from importlib.util import find_spec

if find_spec("cvxpy") is None:
    raise ModuleNotFoundError(
        "sala.cvxpy needs CVXPY; install it with: pip install cvxpy", name="cvxpy"
    )

from sala.cvxpy.block import CvxpyBlock
from sala.cvxpy.solver import SalaSolver

__all__ = ["CvxpyBlock", "SalaSolver"]
