"""`fetfit networks`."""

import json
from typing import Annotated

import typer

from fetfit._cli.summary import count, plain_console
from fetfit.core.exceptions import InputError
from fetfit.core.networks.about import About
from fetfit.core.networks.files import network_file, networks_folder, stored


def networks(
    network: Annotated[str | None, typer.Argument(metavar="[NET]", help="Describe this one.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the metadata as JSON.")] = False,
) -> None:
    """List your trained networks, or describe one."""
    if network is not None:
        about = _read(network)
        print(about.model_dump_json(indent=1)) if as_json else print_network(about, ranges=True)
        return
    found, faults = {}, []
    for name in stored():
        try:
            found[name] = _read(name)
        except InputError as error:
            faults.append(str(error))
    _print_list(found, str(networks_folder()), as_json)
    for fault in faults:
        typer.echo(fault, err=True)


def _read(place: str) -> About:
    from fetfit.core.networks.artifact import Network

    file = network_file(place)
    return Network.from_bytes(file.content, file.name).about


def _print_list(found: dict[str, About], where: str, as_json: bool) -> None:
    if as_json:
        rows = [{"name": name, **about.model_dump(mode="json")} for name, about in found.items()]
        print(json.dumps({"networks": rows}, indent=1))
    elif not found:
        print(f"No networks in {where}. Make one with `fetfit train`.")
    else:
        width = max(map(len, found))
        for name, about in found.items():
            print(f"{name:<{width}}  {_headline(about)}")


def _headline(about: About) -> str:
    return (
        f"{about.kind} network for {about.polarity}-type {about.model}: "
        f"{count(len(about.ranges), 'parameter')}, {count(about.samples, 'set')}"
    )


def print_network(about: About, ranges: bool = False) -> None:
    say = plain_console().print
    say(f"{_headline(about).capitalize()}, of which {about.failed:,} failed and were dropped.")
    say(
        f"The data took {about.seconds.get('data', 0):.0f} s, and the training "
        f"{about.seconds.get('training', 0):.0f} s on {about.hardware}."
    )
    say("On sets that it was not trained on:")
    width = max(map(len, about.errors), default=0)
    for name, value in about.errors.items():
        say(f"  {name:<{width}}  {value:.3g}")
    if ranges:
        say("Ranges:")
        for name, span in about.ranges.items():
            say(f"  {name:<10} {span.low:>11.4g} to {span.high:<11.4g} nominal {span.start:.4g}")
    for note in about.notes:
        say(f"Note: {note}")
