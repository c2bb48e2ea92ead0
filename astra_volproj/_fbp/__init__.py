"""Filtered back projection: FBP in 2D, FDK in 3D."""
