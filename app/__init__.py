"""Transistor curves in, a verified SPICE model card out."""
