"""The pages' own files, and how their templates are filled."""

from collections.abc import Callable
from importlib.resources import files
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import jinja2


def page_file(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def template(name: str, **filters: Callable[..., Any]) -> "jinja2.Template":
    """It escapes whatever is not marked safe, and refuses an unknown name or a NaN in JSON."""
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= filters
    return environment.from_string(page_file(name))
