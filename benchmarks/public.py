"""Where the public files lie within the data folder."""

from pathlib import Path


def beijing_files(data: Path) -> tuple[Path, Path]:
    dongsi, huairou = (
        data / "beijing-prsa" / f"PRSA_Data_{station}_20130301-20170228.csv"
        for station in ("Dongsi", "Huairou")
    )
    return dongsi, huairou
