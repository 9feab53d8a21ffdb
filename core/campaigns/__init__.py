"""Campaigns: many devices fitted from one nominal card, their statistics, and the library."""
