"""The recipe for an extraction, and the model as that recipe changes it."""

from collections.abc import Sequence

from pydantic import ValidationError

from fetfit.core.documents import parse_toml
from fetfit.core.exceptions import InputError, invalid
from fetfit.core.measurements import Device
from fetfit.core.models import load_model, model_names
from fetfit.core.models.model import Model
from fetfit.core.options import Options
from fetfit.core.recipes import load_recipe, recipe_names
from fetfit.core.recipes.recipe import Recipe

MAX_RECIPE_CHARACTERS = 500_000
_NETLIST_KEYS = {"title", "module", "polarity", "terminals", "contacted", "geometry", "width", "instance"}


def choose_recipe(options: Options, devices: Sequence[Device]) -> tuple[Model, Recipe]:
    """The user's recipe; or else the model's own, which is its group recipe for several sizes or temperatures."""
    if options.recipe is None:
        load_model(options.model)
        pins = {name.lower() for name in options.pinned}
        kinds = {tuple(getattr(d, fact) for fact in ("w", "l", "temp") if fact not in pins) for d in devices}
        group = f"{options.model}-group"
        scalable = (len(kinds) > 1 or options.strategy == "local") and group in recipe_names()
        source = group if scalable else options.model
        recipe = load_recipe(source)
    else:
        source = options.recipe.file
        if len(options.recipe.text) > MAX_RECIPE_CHARACTERS:
            raise InputError(
                f"{source}: a recipe has at most {MAX_RECIPE_CHARACTERS:,} characters. Check the file."
            )
        recipe = parse_toml(options.recipe.text, Recipe, source)
    if recipe.model != options.model:
        raise InputError(f"{source}: this recipe is for --model {recipe.model}, not {options.model}.")
    return model_for(recipe, source), recipe


def model_for(recipe: Recipe, source: str) -> Model:
    if unknown := sorted(set(recipe.netlist) - _NETLIST_KEYS):
        raise InputError(
            f"{source}: netlist.{unknown[0]}: unknown key. Use {', '.join(sorted(_NETLIST_KEYS))}."
        )
    if recipe.model in model_names():
        base = load_model(recipe.model).model_dump()
    elif "module" in recipe.netlist:
        base = {"format": 1, "name": recipe.model, "title": recipe.model, "derived": {}, "parameters": {}}
    else:
        raise InputError(
            f"{source}: {recipe.model!r} is not one of {', '.join(model_names())}. For a Verilog-A model of your "
            'own, add a [netlist] table with module = "NAME".'
        )
    changed = {name: base["parameters"].get(name, {}) | keys for name, keys in recipe.parameters.items()}
    tables = {"derived": base["derived"] | recipe.derived, "parameters": base["parameters"] | changed}
    try:
        return Model.model_validate(base | recipe.netlist | tables)
    except ValidationError as error:
        raise invalid(source, error) from None
