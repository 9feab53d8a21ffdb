"""Simulators: parameter vectors in, responses out."""
