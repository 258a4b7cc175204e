"""Learn when to service a machine from a CSV log, with no simulator.

    python csv_log.py [your_log.csv]

The log is simulated: a machine ran for 20 shifts of 50 hours, and was serviced on a whim.
A service costs 2 and removes all wear. Output falls with wear, and a breakdown costs 10.
"""

import codecs
import csv
import io
import re
import sys
from pathlib import Path

import numpy as np
from gymnasium.spaces import Box, Discrete

from lp_resolve_agent import Agent, LPResolveError

COLUMNS = "shift", "wear", "action", "profit"


def read(path):
    """The columns of a file as a spreadsheet or a person saves it."""
    data = Path(path).read_bytes()
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
    header, lines = find_header(text)
    for name in COLUMNS:
        if header.count(name) > 1:
            raise ValueError(f"two columns are named {name}. Rename one.")

    table = {name: [] for name in COLUMNS}
    for line in lines:
        row = [cell.strip() for cell in line]
        if any(row[len(header) :]):
            raise ValueError(f"line {lines.line_num} has more cells than the header.")
        if not any(row) or as_header(row) == header:  # a blank line, or the header once more
            continue
        cells = dict(zip(header, row, strict=False))
        for name in COLUMNS:
            table[name].append(cells.get(name, ""))
    for name in ("wear", "profit"):
        table[name] = with_decimal_points(table[name], name)
    return table


def find_header(text):
    """The first line that names all the columns, and a reader of the lines after it."""
    for delimiter in ",;\t|":
        file = io.StringIO(text, newline=None)
        lines = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
        for line in lines:  # Titles may come before the header.
            header = as_header(line)
            if set(COLUMNS) <= set(header):
                return header, lines
    raise ValueError(f"no line names all of the columns {', '.join(COLUMNS)}.")


def as_header(line):
    return [cell.strip().casefold() for cell in line]


def with_decimal_points(cells, name):
    """The cells with points for decimal commas. The agent says where a text is not a number."""
    cells = [cell.replace("−", "-") for cell in cells]
    with_comma = [cell for cell in cells if "," in cell]
    like_thousands = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in with_comma)
    if with_comma and (like_thousands or any("." in cell for cell in cells)):
        raise ValueError(
            f"the comma in {name} {with_comma[0]} may mark thousands. Save it without."
        )
    return [cell.replace(",", ".") for cell in cells]


def learn(path):
    agent = Agent.from_spaces(
        Box(0, 1, (1,), np.float64),
        Discrete(2),
        action_names=["run", "service"],
        criterion="average",
        seed=0,
    )
    try:
        table = read(path)
        agent.observe_table(
            table, observation="wear", action="action", reward="profit", episode="shift"
        )
    except (OSError, ValueError, csv.Error, LPResolveError) as error:
        sys.exit(f"Cannot use {path}: {error}")
    return agent.update()


log = Path(__file__).with_name("machine_log.csv")
if __name__ == "__main__" and len(sys.argv) > 1:
    log = sys.argv[1]
agent = learn(log)
wear = np.linspace(0, 1, 101)
service, _ = agent.predict(wear[:, None], deterministic=True)
threshold = wear[service.argmax()]
print(f"Service at a wear of {threshold:.2f}." if service.any() else "Never service.")
print(agent.forecast)
print(agent.improvement)
