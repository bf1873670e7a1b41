"""Simulated LiDARs: each casts its own beam pattern into the world."""
