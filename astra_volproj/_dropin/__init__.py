"""Puts the exact projector under ASTRA's own Python interface."""
