"""Prints the hardware presets, figure by figure."""

from collections.abc import Mapping

from sim.interface.terminal.console import cell, console, table
from sim.model.scenario.presets import Preset


def show_presets(presets: Mapping[str, Preset]) -> None:
    out = console()
    for name, preset in presets.items():
        where = "cpu" if preset.made_for == "cpu" else f"radio.{preset.made_for}"
        out.print(cell(f'{where}.preset = "{name}"', "bold"), preset.about, sep="\n")
        for source in preset.sources:
            out.print(f"Source: {source}")
        grid = table("Key", "Value", "Basis", "Note", numeric=("Value",))
        for basis, figures in (("published", preset.published), ("assumed", preset.assumed)):
            for key, (value, note) in figures.items():
                shown = value if isinstance(value, str) else f"{value:g}".replace("e+0", "e")
                grid.add_row(key, shown, cell(basis, "yellow" if basis == "assumed" else ""), note)
        out.print(grid, "")
