"""Frozen data: grids, devices, studies and operating points."""
