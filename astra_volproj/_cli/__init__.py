"""The astra-volproj command."""
