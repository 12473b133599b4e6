"""Checks, notes, compiling and threads, which every layer shares."""
