"""python -m benchmarks [SECTION ...]: measure, and print tables. Run nothing else meanwhile."""

import argparse
import importlib
import os

import roughrde

SECTIONS = ("comparison", "variance", "catalogue", "stages", "scale", "fourier", "american", "vix", "reading")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; by default all")
    sections = parser.parse_args().sections or SECTIONS
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"SECTION must be one of {', '.join(SECTIONS)}, got {min(unknown)!r}.")
    roughrde.show_config()
    print(f"cores: {os.cpu_count()}")
    for section in sections:
        importlib.import_module(f"benchmarks.{section}").main()
