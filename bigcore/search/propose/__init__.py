"""Cuts of a block: along entities, along periods, or along both."""
