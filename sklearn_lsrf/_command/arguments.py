"""The subcommands and their flags."""

import argparse
import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .models import MODELS


class UsageError(ValueError):
    """The command line is wrong."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see `{self.prog} --help`.")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or (words[0].startswith("-") and words[0] not in ("-h", "--help", "--version")):
        words.insert(0, "compare")
    if words[0] not in ("compare", "predict", "fill") and os.path.isfile(words[0]):
        raise UsageError(
            f"a command comes first, as in `lsrf compare {words[0]}`; see `lsrf --help`."
        )
    # argparse would take a number such as -1e20 for a flag.
    while "--nodata" in words[:-1]:
        position = words.index("--nodata")
        words[position : position + 2] = [f"--nodata={words[position + 1]}"]
    return _make_parser().parse_args(words)


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="lsrf",
        description="Predict and fill images, rasters and other random fields. With no "
        "arguments, compare the regressors on a bundled elevation grid.",
        epilog="Files: .npy, PNG, JPEG, TIFF, GeoTIFF, NetCDF, and text as a matrix or as "
        "x, y, value columns. `lsrf COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"lsrf {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add_command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")

    compare = add_command("compare", "fit on the first half, print one-step errors on the rest")
    compare.add_argument(
        "file", nargs="?", type=Path, metavar="FILE", help="default: the bundled elevation grid"
    )
    picture = compare.add_mutually_exclusive_group()
    picture.add_argument(
        "--plot", type=Path, metavar="PATH", help="save the picture here (default: a new lsrf*.png)"
    )
    picture.add_argument("--no-plot", action="store_true", help="save no picture")

    predict = add_command("predict", "write each observed cell's prediction from those before it")
    fill = add_command("fill", "fill the missing cells from all sides")
    for command in (predict, fill):
        command.add_argument("file", type=Path, metavar="FILE", help="the field")
        command.add_argument(
            "-o",
            "--output",
            type=Path,
            required=True,
            metavar="OUT",
            help="its suffix sets the format",
        )
    predict.add_argument(
        "--model",
        type=str.lower,
        choices=list(MODELS),
        default="local-ar",
        help="the regressor (default: %(default)s)",
    )
    for command in (compare, predict):
        command.add_argument(
            "--bandwidth", type=_positive, metavar="CELLS", help="default: each regressor's own"
        )
    fill.add_argument(
        "--max-distance", type=_positive, metavar="CELLS", help="fill only this near to data"
    )
    for command in (compare, predict, fill):
        command.add_argument(
            "--jobs", type=_count, default=-1, metavar="N", help="threads (default: one per core)"
        )
        _add_reading_options(command)
    return parser


def _add_reading_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading FILE (positions count from 1)").add_argument
    add("--nodata", type=float, metavar="VALUE", help="a stored value that means missing")
    add("--channel", metavar="N|NAME", help="one channel or band, such as 2 or green")
    add("--variable", metavar="NAME", help="the NetCDF variable, or the text column of values")
    add(
        "--index",
        type=_position,
        action="append",
        default=[],
        metavar="DIM=N",
        help="one step of a NetCDF dimension (time=3) or one TIFF page (page=2); repeatable",
    )
    add("--layout", choices=["matrix", "columns"], help="text is a matrix, or x, y, value columns")
    add("--labels", choices=["none", "top", "left", "both"], help="labelled sides of a text matrix")
    add("--decimal", choices=["point", "comma"], help="the decimal mark in text")


def _positive(word: str) -> float:
    try:
        if 0 < float(word) < math.inf:
            return float(word)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{word!r} is not a positive number")


def _count(word: str) -> int:
    if not word.isdecimal() or int(word) < 1:
        raise argparse.ArgumentTypeError(f"{word!r} is not a whole number from 1")
    return int(word)


def _position(word: str) -> tuple[str, int]:
    name, _, number = word.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"{word!r} is not of the form DIM=N, such as time=1")
    return name, _count(number)
