"""Compares the line and volume models on phantoms and measured scans."""
