"""Integrals of the Green function: exact kernels and their fast summation."""
