"""The commands as one Typer application, with flags made from their options."""

import gc
import inspect
import io
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer
from pydantic.fields import FieldInfo

import cafmmm
from cafmmm.cli.console import complain
from cafmmm.config import commands
from cafmmm.config.base import flag, option
from cafmmm.errors import ConvergenceWarning, InputError, SamplingError

_CONFIG = {"config": option(None, "A TOML file of these options; flags win.", "FILE")}
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

# Plain help and errors: users' text, such as "[age]", must never be read as markup.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def run(arguments: Sequence[str] | None) -> None:
    """Run the command line, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A name may hold what the terminal cannot show.
            stream.reconfigure(errors="backslashreplace")
    usual = gc.get_threshold()
    # Importing, tracing and drawing make millions of objects that all live on.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        app(arguments, prog_name="cafmmm")
    finally:
        gc.set_threshold(*usual)
        if arguments is None:  # Python is about to exit, and would first search them all again.
            gc.freeze()


def _version(asked: bool) -> None:
    if asked:
        print(f"cafmmm {cafmmm.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Covariate-adjusted functional mixed membership models. Start with `cafmmm demo`."""


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Turn what a user can cause into one message and an exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # Commands print the diagnosis.
            warnings.showwarning = lambda message, *_, **__: complain(f"Warning: {message}")
            yield
    except BrokenPipeError:
        raise  # Typer ends quietly when a reader such as `head` has seen enough.
    except (InputError, SamplingError, OSError) as error:
        complain(f"Error: {error}")
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except (MemoryError, RuntimeError) as error:  # The latter is XLA's.
        if isinstance(error, RuntimeError) and "out of memory" not in str(error).lower():
            raise
        complain("Error: There is not enough memory. Free some, or use fewer chains or curves.")
        raise typer.Exit(1) from None


def _parameter(name: str, field: FieldInfo) -> inspect.Parameter:
    """The flag of an option. It passes text on, so that flags and files are validated alike."""
    form: Any = field.json_schema_extra
    metavar, text = form["metavar"], field.description
    kind: Any = list[str] if form.get("repeat") else tuple[str, str] if " " in metavar else str
    if field.default is not False and field.default not in (None, {}):
        text = f"{text}  [default: {'on' if field.default is True else field.default}]"
    if form.get("argument"):
        info = typer.Argument(metavar=metavar, help=text, show_default=False)
    elif metavar:
        info = typer.Option(flag(name), metavar=metavar, help=text, show_default=False)
    else:
        switch = f"{flag(name)}/{flag('no_' + name)}"
        kind, info = bool, typer.Option(switch, help=text, show_default=False)
    annotation = Annotated[kind | None, info]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _add(name: str, fields: dict[str, FieldInfo], text: str | None, kind: Any = None) -> None:
    """Add a command that runs with the flags that were given, as `Options` of a `kind` if any."""

    def command(**values: Any) -> None:
        with _plain_messages():
            options = {key: one for key, one in values.items() if one not in (None, [], ())}
            if kind:
                options = kind.load(options.pop("config", None), options)
            # A command's module loads only when it runs, so that help is quick.
            import_module(f"cafmmm.cli.{'inspection' if name == 'inspect' else name}").run(options)

    parameters = [_parameter(key, field) for key, field in fields.items()]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, help=text)(command)


for _name in ("demo", "inspect", "fit", "predict", "compare", "report"):
    _options = getattr(commands, f"{_name.capitalize()}Options")
    _add(_name, _options.model_fields | _CONFIG, _options.__doc__, _options)
_add("batch", commands.BATCH_FIELDS, "Fit a grid of data sets and models, here or on a cluster.")
_add("doctor", commands.DOCTOR_FIELDS, "Check this installation, and try a small fit on a device.")
