"""The arguments of the commands that read a recording."""

from typing import Annotated

import typer

from gsd.recordings.pcm import RAW_FORMATS
from gsd.recordings.stereo import Stereo

RecordingArgument = Annotated[
    str, typer.Argument(metavar="FILE", help="The recording, or - for standard input.")
]
SampleRateOption = Annotated[
    float | None, typer.Option(metavar="HZ", help="Needed where the file and its name do not tell.")
]
FormatOption = Annotated[
    str | None, typer.Option("--format", metavar="NAME", help=f"For bare samples: {', '.join(RAW_FORMATS)}.")
]
StereoOption = Annotated[
    Stereo | None, typer.Option(case_sensitive=False, help="What two channels hold, if gsd cannot tell.")
]
