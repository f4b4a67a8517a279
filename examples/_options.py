"""The command line that the longer examples share."""

import argparse
import pathlib


def read_options(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="run at a reduced size")
    parser.add_argument("--figures", type=pathlib.Path, default=".", help="folder for figures")
    return parser.parse_args()


def save(figure, options, name):
    options.figures.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.figures / name, dpi=100)
    print(f"wrote {options.figures / name}")
