"""The output flags that `serve`, `replay` and `demo` share."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from primetone.outputs._options import OutputOptions

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON line per frame.")]
CsvOption = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Append tones and emissions to FILE; - is standard output."),
]
_EventsOption = Annotated[
    str | None,
    typer.Option(
        metavar="FILE",
        help="Append track and alert events to FILE as JSON lines; - is standard output.",
    ),
]
_MqttOption = Annotated[
    str | None,
    typer.Option(metavar="URL", help="Publish to a broker: mqtt[s]://[USER@]HOST[:PORT][/PREFIX]."),
]
_PubOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Bind a ZeroMQ PUB feed, as in tcp://127.0.0.1:5556."),
]
_HttpOption = Annotated[
    str | None,
    typer.Option(
        metavar="[HOST:]PORT",
        help="Serve the live page, /metrics and /healthz, as in 127.0.0.1:8080.",
    ),
]
_TokenOption = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="The token that --http asks for. Needed off loopback."),
]
_InsecureFlag = Annotated[
    bool, typer.Option("--insecure", help="Allow ZeroMQ sockets without keys off loopback.")
]
CapturesOption = Annotated[
    str | None,
    typer.Option(metavar="FOLDER", help="Save each emission in FOLDER as a SigMF pair."),
]
CapturesSizeOption = Annotated[
    str, typer.Option(metavar="SIZE", help="Delete the oldest captures beyond this.")
]
_CapturesAlertOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Capture only what this alert rule matches.")
]

_FLAGS = {
    "json": JsonFlag,
    "csv": CsvOption,
    "events": _EventsOption,
    "mqtt": _MqttOption,
    "pub": _PubOption,
    "http": _HttpOption,
    "token_file": _TokenOption,
    "insecure": _InsecureFlag,
    "captures": CapturesOption,
    "captures_size": CapturesSizeOption,
    "captures_alert": _CapturesAlertOption,
}


def with_outputs(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer a flag per output in place of the command's `outputs: OutputOptions`."""

    @functools.wraps(command)
    def gather(**arguments: Any) -> None:
        outputs = OutputOptions(**{name: arguments.pop(name) for name in _FLAGS})
        command(**arguments, outputs=outputs)

    own = inspect.signature(command, eval_str=True).parameters.values()
    defaults = OutputOptions()
    parameters = [parameter for parameter in own if parameter.name != "outputs"] + [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=getattr(defaults, name), annotation=flag
        )
        for name, flag in _FLAGS.items()
    ]
    gather.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gather.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gather
