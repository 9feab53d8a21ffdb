"""Measurements, models, simulators, errors and reports. Nothing here knows Ray or gRPC."""
