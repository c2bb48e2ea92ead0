"""Translates PTX to C, and runs each thread as a coroutine."""
