"""`primetone scan`"""

from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from primetone.base._command import tell
from primetone.base._units import optional_frequency
from primetone.cli._outputs import CapturesOption, CapturesSizeOption, CsvOption, JsonFlag
from primetone.cli._progress_bar import spinner, with_progress


def scan(
    path: Annotated[
        str,
        Argument(
            metavar="RECORDING",
            help="Sound, SigMF, raw IQ, CSV, .npy, .mat, HDF5, TDMS or UFF; - is standard input.",
        ),
    ],
    resolution: Annotated[
        str | None, Option(metavar="HZ", help="One bin; a frame lasts 1/HZ seconds.")
    ] = None,
    tones: Annotated[
        int | None, Option(metavar="K", help="How many tones to size the samplers for.")
    ] = None,
    nodes: Annotated[
        int | None, Option(metavar="N", help="How many slow samplers; usually 7.")
    ] = None,
    max_rate: Annotated[
        str | None, Option(metavar="HZ", help="The fastest a sampler may run, in samples/s.")
    ] = None,
    rate: Annotated[str | None, Option(metavar="HZ", help="The recording's samples/s.")] = None,
    center: Annotated[
        str | None, Option(metavar="HZ", help="The frequency that is 0 Hz in the recording.")
    ] = None,
    channel: Annotated[int | None, Option(metavar="C", help="Which channel, from 0.")] = None,
    variable: Annotated[
        str | None, Option(metavar="NAME", help="Which array, column or archived recording.")
    ] = None,
    datatype: Annotated[
        str | None,
        Option("--format", metavar="DTYPE", help="Of raw samples, as in cu8 or ci16_le."),
    ] = None,
    iq: Annotated[
        bool | None, Option("--iq/--no-iq", help="Whether two channels are I and Q.")
    ] = None,
    emissions: Annotated[
        bool,
        Option(
            "--emissions/--no-emissions", help="Also find bursts, modulated signals and sweeps."
        ),
    ] = True,
    json: JsonFlag = False,
    csv: CsvOption = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw it over a spectrogram: .png, .svg or .pdf.")
    ] = None,
    annotate: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write what was found to a new .sigmf-meta file."),
    ] = None,
    captures: CapturesOption = None,
    captures_size: CapturesSizeOption = "1G",
    verify: Annotated[
        bool,
        Option("--verify", help="Compare with a dense FFT: would slow sampling work here?"),
    ] = False,
    workers: Annotated[int, Option(metavar="N", help="Share the frames among N processes.")] = 1,
    cluster: Annotated[
        str | None, Option(metavar="ADDRESS", help="Share them over a Dask scheduler's workers.")
    ] = None,
) -> None:
    """Find the tones and emissions in a recording.

    What you leave out is read from the file or chosen, and printed. With --tones, --nodes,
    --max-rate or --verify, it finds what an array of slow samplers would.

    \b
    Examples:
      primetone scan organ.wav --plot organ.png
      primetone scan g001_433.92M_250k.cu8 --resolution 10 --json
      primetone scan motor.flac --tones 20 --max-rate 1k --verify
      primetone scan - --format cu8 --rate 2.4M --center 100M < capture.bin
    """
    from primetone.assembly._warm_up import compile_notice
    from primetone.base._parallel import check_parallel
    from primetone.recordings._open import open_recording
    from primetone.recordings._recording import ReadOptions
    from primetone.scanning._choice import choose_method
    from primetone.scanning._plan import ScanOptions
    from primetone.scanning._runs import scan_recording
    from primetone.scanning._verdict import frames_to_verify
    from primetone.scanning.results._outputs import ScanOutputs, ScanTargets
    from primetone.scanning.results._summary import describe_scan

    options = ScanOptions(
        resolution=optional_frequency(resolution, "--resolution"),
        tones=tones,
        nodes=nodes,
        max_rate=optional_frequency(max_rate, "--max-rate"),
        emissions=emissions,
        verify=verify,
    )
    reading = ReadOptions(
        optional_frequency(rate, "--rate"),
        optional_frequency(center, "--center"),
        channel,
        datatype,
        iq,
        variable,
    )
    targets = ScanTargets(
        json=json,
        csv=csv,
        plot=plot,
        annotate=annotate,
        captures=captures,
        captures_size=captures_size,
    )
    targets.check(path)
    check_parallel(workers, cluster)

    with spinner("reading; Ctrl-C scans what has arrived" if path == "-" else "reading"):
        recording = open_recording(path, reading)
    with compile_notice(tell):
        choice = choose_method(recording, options)
        plan = choice.method.plan
        for line in describe_scan(recording, choice, resolution is not None):
            tell(line)
        verifying = frames_to_verify(recording, plan) if verify else None
        frames = scan_recording(
            recording, choice.method, verifying=verifying, workers=workers, cluster=cluster
        )
        count = sum(map(len, choice.method.frames(recording)))
        shown = with_progress(frames, count, printing=targets.takes_stdout)
        with closing(ScanOutputs(targets, path, recording, choice.method)) as outputs:
            with closing(frames), closing(shown):
                for frame in shown:
                    outputs.add(frame)
            outputs.finish()
