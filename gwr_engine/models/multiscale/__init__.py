"""Multiscale GWR: its backfitting, its bandwidths and its inference."""

from .model import MultiscaleDetails, MultiscaleGWR

__all__ = ["MultiscaleDetails", "MultiscaleGWR"]
