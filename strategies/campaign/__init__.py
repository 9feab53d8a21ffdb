"""Fitting many devices from one nominal card."""
