"""Tables and plots of the study."""

from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure

#: The slopes against unknowns that the paper reports.
PAPER = {"energy": "-1.5", "L2": "-2", "coarse part": "below -0.5, except A3"}


def grouped(rows, *keys):
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return groups.values()


def column(rows, key):
    return np.array([row[key] for row in rows])


def slope(rows, key, against="unknowns"):
    """The least-squares slope in a log-log plot, from H = 1/4 on."""
    rows = [row for row in rows if row["1/H"] >= 4]
    return np.polyfit(np.log(column(rows, against)), np.log(column(rows, key)), 1)[0]


def slopes(tables):
    rows = [*grouped(tables["localization"], "C"), *list(grouped(tables["convergence"], "A"))[1:]]
    fitted = [
        {"A": group[0]["A"], "C": group[0]["C"]}
        | {key: f"{slope(group, key):.2f}" for key in (*PAPER, "plain energy")}
        | {"functional against product": f"{slope(group, 'functional', 'product'):.2f}"}
        for group in rows
    ]
    return [*fitted, dict.fromkeys(fitted[0], "") | {"A": "paper", "C": 2} | PAPER]


def markdown(rows):
    def text(value):
        if isinstance(value, list):
            return ", ".join(map(text, value))
        if value is None:
            return "none (corrected)"
        return f"{value:.3g}" if isinstance(value, float) else str(value)

    lines = [rows[0].keys(), ["---"] * len(rows[0]), *(map(text, row.values()) for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def space_name(row):
    return "corrected" if row["cutoff"] is None else "compressed"


def save(path, *panels):
    """Draw panels of (x label, y label, x scale, curves); a curve is (x, y, format, label)."""
    figure = Figure(figsize=(4.1 * len(panels), 3.6), layout="constrained")
    for axes, (x, y, scale, curves) in zip(figure.subplots(1, len(panels)), panels, strict=True):
        for *data, label in curves:
            axes.plot(*data, label=label, markersize=4, linewidth=1.2)
        axes.set(xlabel=x, ylabel=y, xscale=scale, yscale="log")
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    figure.savefig(path, dpi=100)


def curves(groups, x, y, label, style="o-"):
    return [
        (column(rows, x), column(rows, y), f"C{i}{style}", label(rows[0]))
        for i, rows in enumerate(groups)
    ]


def rate_panel(groups, key, label, order, extra=()):
    last = list(groups)[-1]
    N = column(last, "unknowns").astype(float)
    guide = (N, 0.4 * last[0][key] * (N / N[0]) ** order, "k:", f"slope {order}")
    lines = [*curves(groups, "unknowns", key, label), *extra, guide]
    return "unknowns", f"relative error, {key}", "log", lines


def write_report(folder, tables):
    sections = {"slopes": slopes(tables), **tables}
    text = "\n\n".join(f"## {name}\n\n{markdown(rows)}" for name, rows in sections.items())
    (folder / "tables.md").write_text(text + "\n")

    by_C, by_A = grouped(tables["localization"], "C"), grouped(tables["convergence"], "A")
    orders = {"energy": -1.5, "L2": -2}
    save(
        folder / "localization.png",
        *(rate_panel(by_C, key, "C = {C}".format_map, order) for key, order in orders.items()),
    )
    name, plain = "{A}".format_map, "{A}, coarse DG".format_map
    save(
        folder / "convergence.png",
        *(
            rate_panel(
                by_A, key, name, order, curves(by_A, "unknowns", f"plain {key}", plain, "--")
            )
            for key, order in orders.items()
        ),
        rate_panel(by_A, "coarse part", name, -0.5),
    )
    spaces, error = grouped(tables["layers"], "cutoff"), "relative error, energy"
    varied = curves([tables["cutoff"]], "unknowns", "energy", lambda row: "3 layers, by cutoff")
    varied = [(x, y, "C2s--", label) for x, y, _, label in varied]
    save(
        folder / "compression.png",
        ("layers", error, "linear", curves(spaces, "layers", "energy", space_name)),
        (
            "cutoff",
            error,
            "log",
            curves(
                [tables["cutoff"]], "cutoff", "energy", lambda row: "compressed, 3 layers", "s--"
            ),
        ),
        ("unknowns", error, "log", curves(spaces, "unknowns", "energy", space_name) + varied),
        ("set-up, seconds", error, "linear", curves(spaces, "seconds", "energy", space_name)),
    )
    decay = [
        (1 + np.arange(len(row["outside"])), row["outside"], "o-", row["A"])
        for row in tables["decay"]
    ]
    bases = grouped(tables["conditioning"], "A", "cutoff")
    conditions = curves(bases, "1/h", "condition", lambda row: f"{row['A']}, {space_name(row)}")
    product = column(tables["convergence"], "product")
    functional = curves(by_A, "product", "functional", name)
    save(
        folder / "properties.png",
        ("layers", "share of the gradient norm outside", "linear", decay),
        ("1 / h", "condition number", "linear", conditions),
        (
            "primal times dual error",
            "error in the functional",
            "log",
            [*functional, (product, product, "k:", "equal")],
        ),
    )
