"""Reads measured scans from their own files."""
