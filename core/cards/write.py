"""A card as ngspice text, and the line that makes a device from it."""

from collections.abc import Iterable, Mapping

from fetfit.core.cards.card import Card
from fetfit.core.measurements import Device

_PER_LINE = 4
_TERMINALS = {name: name for name in "dgsb"}


def number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    value = float(value)
    short = f"{value + 0.0:.7g}"
    return short if float(short) == value else repr(value)


def card_text(card: Card, comments: Iterable[str] = ()) -> str:
    model = card.model
    if model.module is None:
        head = f"{card.polarity}mos level={model.level}"
        head += f" version={model.version}" if model.version else ""
    else:
        head = f"{model.module} {model.polarity}={1 if card.polarity == 'n' else -1}"
    pairs = [f"{name}={number(value)}" for name, value in card.parameters.items()]
    lines = [f"* {_one_line(comment)}" for comment in comments]
    lines.append(f".model {card.name} {head}")
    lines += [
        "+ " + " ".join(f"{pair:<22}" for pair in pairs[k : k + _PER_LINE]).rstrip()
        for k in range(0, len(pairs), _PER_LINE)
    ]
    return "\n".join(lines) + "\n"


def instance_line(card: Card, device: Device, nodes: Mapping[str, str] = _TERMINALS, index: int = 1) -> str:
    model = card.model
    values: dict[str, float] = {name: getattr(device, name) for name in model.geometry}
    values |= {name: value for name, value in device.instance.items() if name in model.instance}
    return " ".join(
        [
            f"{'m' if model.module is None else 'n'}{index}",
            *(nodes.get(terminal, "0") for terminal in model.terminals),
            card.name,
            *(f"{name}={number(value)}" for name, value in values.items()),
        ]
    )


def _one_line(text: str) -> str:
    """Printable ASCII alone, so that no text can end a comment or continue it onto the next line."""
    return "".join(c if " " <= c <= "~" and c != "\\" else "?" for c in text)
