"""Checked AC optimal power flow and placement of FACTS devices."""

__version__ = "0.1.0"
