"""Write pwt80_extract.csv from Debian's r-cran-pwt8 package. Needs pyreadr, but not R.

Usage: python data/extract_pwt.py <folder holding the package's Rdata.rdb and Rdata.rdx>
"""

import argparse
import gzip
import lzma
import tempfile
from pathlib import Path

import pandas as pd
import pyreadr

TARGET = Path(__file__).parent / "pwt80_extract.csv"
COLUMNS = ["isocode", "country", "year", "rgdpo", "pop", "hc", "ck", "rgdpna"]


def read_pwt80(folder: Path) -> pd.DataFrame:
    """Read the first object of R's lazy-load database, which is PWT 8.0. The second is 8.1."""
    listing = gzip.decompress((folder / "Rdata.rdx").read_bytes())
    if not 0 <= listing.find(b"pwt8.0") < listing.find(b"pwt8.1"):
        raise SystemExit(f"{folder} does not hold pwt8.0 followed by pwt8.1.")
    # An entry is its size in four bytes, a letter for the compression, and a raw LZMA2 stream.
    database = (folder / "Rdata.rdb").read_bytes()
    if database[4:5] != b"Z":
        raise SystemExit(f"{folder / 'Rdata.rdb'} is not compressed with LZMA2.")
    decoder = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA2}])
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "pwt80.rds"
        path.write_bytes(gzip.compress(decoder.decompress(database[5:])))
        return pyreadr.read_r(path)[None]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    table = read_pwt80(parser.parse_args().folder)[COLUMNS]
    table = table.astype({"isocode": str, "country": str, "year": int})
    table = table[table["year"].between(1960, 2007)].dropna(subset=COLUMNS[3:], how="all")
    table.sort_values(["isocode", "year"]).to_csv(TARGET, index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
