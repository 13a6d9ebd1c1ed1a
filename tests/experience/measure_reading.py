"""The figures of docs/own-data.md: python tests/experience/measure_reading.py

Needs Linux and BAYESRATE_DATA. Every time is compared with a baseline from the same run.
"""

import gzip
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv
import xlsxwriter

from bayesrate.cli.table_options import TableOptions
from bayesrate.experience.reading import load_portfolio
from bayesrate.tables.writing import write_table

MEMORY_CAP = 2 * 10**9


def least_times(**jobs):
    """The best of seven turns each, taken in rotation so that all meet the same load."""
    times = {name: [] for name in jobs}
    for _ in range(7):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - start)
    print(", ".join(f"{name} {min(taken):.3f} s" for name, taken in times.items()))


def stand_in_prices(book):
    """Eleven columns with one value per pattern, as a table of premiums has."""
    totals = book.totals
    rate = (0.7 + totals.claims) / (10 + totals.exposure)
    record = {"id": book.ids, "exposure": totals.exposure, "n": totals.claims, "x": totals.large}
    return pd.DataFrame(record | {f"price {k}": rate * np.sqrt(k) for k in range(2, 9)})


def peak_memory():
    status = Path("/proc/self/status").read_text()
    return f"peak {int(status.split('VmHWM:')[1].split()[0]) * 1024 / 1e9:.2f} GB"


def read_and_write(policies, claims):
    policies = Path(policies)
    options = TableOptions(claims=Path(claims), threshold=5000, out_of_core=policies.is_dir())
    start = time.perf_counter()
    summary, _ = options.write_per_policy(policies, policies.with_name("out.csv"), stand_in_prices)
    taken = time.perf_counter() - start
    print(f"{policies.name}: {summary['policies']:,} policies, {taken:.2f} s, {peak_memory()}")


def measure_speed(files):
    least_times(
        read_csv=lambda: [pd.read_csv(file) for file in files],
        no_factors=lambda: load_portfolio(*files, 5000, factors=[]),
        all_factors=lambda: load_portfolio(*files, 5000),
    )


def measure_size(files, folder):
    tables = [pd.read_csv(file) for file in files]

    def copy(table, number):
        return table.assign(PolicyID=table["PolicyID"] + number * len(tables[0]))

    def run(paths):
        subprocess.run([sys.executable, __file__, *paths], check=True, stderr=subprocess.DEVNULL)

    for copies in (1, 10):
        paths = [folder / f"{name}-{copies}.csv" for name in ("policies", "claims")]
        for table, path in zip(tables, paths, strict=True):
            write_table(pd.concat([copy(table, k) for k in range(copies)]), path)
        for _ in range(3):
            run(paths)
    for copies in (10, 40):
        paths = [folder / f"{name}-{copies}" for name in ("policies", "claims")]
        for table, path in zip(tables, paths, strict=True):
            path.mkdir()
            for k in range(copies):
                copy(table, k).to_parquet(path / f"{k}.parquet")
        run(paths)


def measure_refusals(folder):
    header = gzip.compress(b"claims,exposure\n")
    (folder / "bytes.csv.gz").write_bytes(header + gzip.compress(b"0,1\n" * 10**7) * 250)
    (folder / "rows.csv.gz").write_bytes(header + gzip.compress(b"0,1\n" * 10**7) * 6)
    (folder / "memory.csv.gz").write_bytes(header + gzip.compress(b"0,1\n" * 10**7) * 4)
    (folder / "columns.csv").write_text(",".join(f"c{k}" for k in range(20_000)) + "\n")
    (folder / "count.csv").write_text("claims\n1000000000000\n")
    pd.DataFrame({"claims": np.zeros(6 * 10**7, np.int8)}).to_parquet(folder / "rows.parquet")
    with xlsxwriter.Workbook(folder / "corner.xlsx") as book:
        book.add_worksheet().write("XFD1048576", 1)
    names = "bytes.csv.gz rows.csv.gz rows.parquet columns.csv corner.xlsx count.csv memory.csv.gz"
    for name in names.split():
        start = time.perf_counter()
        run = subprocess.run(
            [sys.executable, "-m", "bayesrate", "inspect", folder / name],
            capture_output=True,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP)),
        )
        print(f"exit {run.returncode} in {time.perf_counter() - start:.1f} s: {run.stderr.strip()}")


def main(folder):
    data = Path(os.environ["BAYESRATE_DATA"])
    files = [data / "freMTPLfreq.csv.gz", data / "freMTPLsev.csv.gz"]
    plain = [folder / file.stem for file in files]
    for file, copy in zip(files, plain, strict=True):
        copy.write_bytes(gzip.decompress(file.read_bytes()))
    measure_speed(files)
    measure_speed(plain)
    prices = stand_in_prices(load_portfolio(*files, 5000, factors=[]))
    least_times(
        arrow=lambda: pyarrow.csv.write_csv(pyarrow.table(prices), folder / "out.csv"),
        write_table=lambda: write_table(prices, folder / "out.csv"),
    )
    measure_size(files, folder)
    measure_refusals(folder)


if __name__ == "__main__":
    if sys.argv[1:]:
        read_and_write(*sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
