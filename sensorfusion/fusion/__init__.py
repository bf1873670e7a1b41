"""Samples and clock ticks in, records out. Nothing here reads a clock or does I/O."""
