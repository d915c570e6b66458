"""Quantities and studies built on solutions."""
