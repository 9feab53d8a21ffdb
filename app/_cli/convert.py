"""`fetfit convert`."""

from typing import Annotated

import typer

from fetfit import _cards
from fetfit._cli import arguments, card_arguments


def convert(
    card: card_arguments.CardFile,
    to: Annotated[str, typer.Option("--to", metavar="SYNTAX", help="ngspice, hspice or spectre.")],
    out: card_arguments.OutFile = None,
    card_name: card_arguments.CardName = None,
    card_section: card_arguments.CardSection = None,
    allow_unknown: card_arguments.AllowUnknown = False,
    model: card_arguments.CardModel = None,
    verilog_a: arguments.VerilogA = None,
) -> None:
    """Write a card in another simulator's syntax."""
    card_arguments.check_not_input(out, card)
    text = _cards.convert(
        card,
        to,
        card_name=card_name,
        card_section=card_section,
        allow_unknown=allow_unknown,
        model=model,
        verilog_a=verilog_a,
    )
    card_arguments.deliver(text, out)
