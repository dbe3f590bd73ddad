"""Prints pytest-benchmark's JSON as ratios beside their targets, and draws time against n.

Usage: python bench/report.py RESULTS.json [CHART.png]
"""

import collections
import json
import re
import statistics
import sys
from pathlib import Path

from markdown_table import print_table

PAPER = "Zeldovich Case 1, μ", "Zeldovich Case 2, μ"
# The start of a row's name, then our entry, the peers of which the fastest counts, and the target.
TARGETS = [
    (PAPER, "sdrekit", ["scipy"], lambda row: 650 if "200 steps" in row else 150),
    (PAPER, "sdrekit", ["sb02md"], lambda row: 150 if "200 steps" in row else None),
    (PAPER, "sdrekit", ["textbook"], lambda row: 50 if "200 steps" in row else None),
    (PAPER, "default tol", ["scipy"], lambda row: 300 if "200 steps" in row else None),
    (PAPER, "native cold start", ["scipy"], None),
    ("dense plant", "sdrekit", ["textbook"], 20),
    ("controller step", "python", ["scipy"], 30),
    ("controller step", "native", ["scipy"], 60),
    ("controller step", "compiled", ["scipy"], 60),
    ("care", "sdrekit", ["sb02md"], 4),
    ("lyap", "sdrekit", ["scipy", "sb03md"], 2.5),
    ("unstable lyap", "sdrekit", ["scipy", "sb03md"], None),
    (("Zeldovich Case 1, n", "Zeldovich Case 2, n"), "sdrekit", ["textbook"], 12),
    ("HJB residual", "sdrekit", ["scipy"], 30),
    ("zeldovich_2d", "sdrekit", ["radi"], 20),
    (("low-rank care", "cold solve"), "sdrekit", ["radi"], 2),
    ("Burgers", "sdrekit", ["radi"], 15),
    ("auto on a wave", "sdrekit", ["dense"], 0.67),
    ("dare", "sdrekit", ["sb02md"], lambda row: 2.5 if order_of(row) == 100 else 2),
    ("dlyap", "sdrekit", ["scipy", "sb03md"], 1),
    (("map step", "continuous observer", "discrete observer"), "sdrekit", ["scipy"], 30),
    ("sampled step", "sdrekit", ["scipy"], 30),
    ("ensemble", "2", ["1"], 1.8),
]


def order_of(row):
    return int(row.rpartition("n = ")[2])


def duration(seconds):
    unit, size = next(
        (u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= s or u == "µs"
    )
    return f"{float(f'{seconds / size:.3g}'):g} {unit}"


def read_rows(results):
    rows = collections.defaultdict(dict)
    for entry in results["benchmarks"]:
        info = entry["extra_info"]
        sides = info.get("turns") or {info["who"]: [entry["stats"]["median"] * info["scale"]]}
        for who, turns in sides.items():
            rows[entry["group"]][who] = {
                **info,
                "turns": turns,
                "seconds": statistics.median(turns),
            }
    return dict(rows)


def ratios(rows):
    for start, ours, rivals, goal in TARGETS:
        for row, entries in rows.items():
            if not row.startswith(start) or not {ours, *rivals} <= set(entries):
                continue
            peer = min(rivals, key=lambda rival: entries[rival]["seconds"])
            mine, theirs = entries[ours]["seconds"], entries[peer]["seconds"]
            pairs = zip(entries[peer]["turns"], entries[ours]["turns"], strict=True)
            ratio = statistics.median(slow / fast for slow, fast in pairs)
            target = goal(row) if callable(goal) else goal
            verdict = "" if target is None else f"{target}×" + (" MISSED" * (ratio < target))
            name = row if ours == "sdrekit" else f"{row} ({ours})"
            yield [
                name,
                duration(mine),
                peer,
                duration(theirs),
                f"{ratio:.{3 if ratio < 1e3 else 4}g}×",
                verdict,
            ]


def robots(rows):
    for row, entries in rows.items():
        for source, entry in entries.items() if row.startswith("robot: ") else ():
            ratio, target = entry["ratio"], {"default": 4, "URDF": 20}.get(source, 30)
            setup_limit = 20 if source == "SymPy" else 2
            yield [
                f"{row.removeprefix('robot: ')} ({source})",
                duration(entry["seconds"]),
                f"{ratio:.3g}×",
                f"{target}×" + " MISSED" * (ratio < target),
                duration(entry["setup"]) + " MISSED" * (entry["setup"] > setup_limit),
            ]


def exports(rows):
    for row, entries in rows.items():
        for precision, entry in entries.items() if row.startswith("export: ") else ():
            warm, cold, plant = entry["exported"]
            yield [
                f"{row.removeprefix('export: ')}, {precision}",
                duration(warm),
                duration(plant),
                f"{cold / warm:.2g}×",
                "3×" + " MISSED" * (cold < 3 * warm),
                f"{(cold - plant) / (warm - plant):.2g}×",
            ]


def matrix_free(rows):
    for case in (1, 2):
        whole = rows.get(f"matrix-free, Case {case}, 200 steps, n = 1000")
        if whole and (released := rows.get("released cascade, n = 1000")):
            ratio = released["products"]["seconds"] / whole["sdrekit"]["seconds"]
            yield [
                f"Case {case}, 200 steps, n = 1000",
                duration(whole["sdrekit"]["seconds"]),
                f"{ratio:.0f}× the released cascade",
                "60×" + " MISSED" * (ratio < 60),
            ]
        before = None
        for n in (1000, 10_000, 100_000):
            if not (entries := rows.get(f"matrix-free, Case {case}, per step, n = {n}")):
                continue
            name, one = f"Case {case}, a step, n = {n}", entries["1"]
            growth = one["seconds"] / (before or one)["seconds"]
            verdict = [f"{growth:.1f}× the last", "14×" + " MISSED" * (growth > 14)]
            yield [name, duration(one["seconds"]), *(verdict if before else ["", ""])]
            if "peak" in one:
                yield [name, "", f"{one['peak']:.0f} MB", "2 GB" + " MISSED" * (one["peak"] > 2000)]
            if two := entries.get("2"):
                yield [
                    f"{name}, two threads",
                    duration(two["seconds"]),
                    f"{one['seconds'] / two['seconds']:.2f}× one",
                    "",
                ]
            before = one
    if (mesh := rows.get("boundary control, n = 3721")) and "dense" in mesh:
        for who in sorted(mesh.keys() - {"dense"}):
            ratio = mesh["dense"]["seconds"] / mesh[who]["seconds"]
            yield [
                f"boundary control, n = 3721, a {who} step",
                duration(mesh[who]["seconds"]),
                f"{ratio:.0f}× the dense method's first",
                "500×" + " MISSED" * (ratio < 500) if who == "warm" else "",
            ]


def product_counts(rows):
    for row, entries in rows.items():
        ours = entries.get("sdrekit", {})
        if product := rows.get(f"product, n = {ours.get('order')}"):
            unit = product["numpy"]["seconds"]
            count = ours["seconds"] / unit
            yield [row, duration(unit), f"{count:.0f}", f"{count / ours['steps']:.1f}"]


def latencies(rows):
    for row, entries in rows.items():
        for who, entry in entries.items():
            if "latency" in entry:
                yield [f"{row} ({who})", *map(duration, entry["latency"])]


def growth_order(row):
    return "HJB" in row, [int(number) for number in re.findall(r"\d+", row)]


def growth(rows):
    for row, entries in sorted(rows.items(), key=lambda item: growth_order(item[0])):
        ours = entries.get("sdrekit", {})
        if "megabytes" in ours or row.startswith("HJB"):
            before, after = ours.get("megabytes", (0, 0))
            memory = [f"{after:.0f} MB", f"{after - before:.0f} MB"] if after else ["", ""]
            yield [row.removeprefix("growth: "), duration(ours["seconds"]), *memory]


def threads(rows):
    for row, entries in rows.items():
        if {"one", "default"} <= set(entries):
            one, default = entries["one"]["seconds"], entries["default"]["seconds"]
            yield [
                row.removeprefix("threads: "),
                duration(one),
                duration(default),
                f"{one / default:.2f}×",
            ]


def draw_chart(rows, path):
    from matplotlib.figure import Figure

    styles = {
        "scipy": ("SciPy", "#d55e00", "s"),
        "sb02md": ("SLICOT sb02md", "#009e73", "^"),
        "sb03md": ("SLICOT sb03md", "#009e73", "^"),
        "sdrekit": ("sdrekit", "#0072b2", "o"),
    }
    figure = Figure(figsize=(8.4, 3.4), layout="constrained")
    for axis, name in zip(figure.subplots(1, 2), ("care", "lyap"), strict=True):
        own = {order_of(row): entries for row, entries in rows.items() if row.startswith(name)}
        for who, (label, colour, marker) in styles.items():
            if points := [
                (n, entries[who]["seconds"]) for n, entries in own.items() if who in entries
            ]:
                axis.loglog(*zip(*points, strict=True), marker=marker, color=colour, label=label)
        axis.set_xticks(list(own), list(map(str, own)))
        axis.set(xlabel="states $n$", ylabel="seconds, one thread", title=f"One cold {name}")
        axis.grid(alpha=0.25)
        axis.legend()
    figure.savefig(path, dpi=130)


def main(source, chart=None):
    results = json.loads(Path(source).read_text())
    rows, cpu = read_rows(results), results["machine_info"]["cpu"]
    print(f"\n{cpu['brand_raw']}, {cpu['count']} cores. Medians.")
    print(*results["machine_info"].get("kernels", []), "", sep="\n")
    print_table(["work", "sdrekit", "peer", "its time", "ratio", "target"], ratios(rows))
    print_table(["robot", "step", "against SciPy", "target", "set-up"], robots(rows))
    print_table(
        ["export", "step", "its plant", "against cold", "target", "less the plant"], exports(rows)
    )
    print_table(["matrix-free", "time", "figure", "target"], matrix_free(rows))
    print_table(["loop", "one product", "products", "per step"], product_counts(rows))
    print_table(["latency", "median", "99th percentile", "worst"], latencies(rows))
    print_table(["growth", "time", "peak memory", "above import"], growth(rows))
    print_table(["BLAS threads", "one", "default", "gain"], threads(rows))
    if chart:
        draw_chart(rows, chart)


if __name__ == "__main__":
    main(*sys.argv[1:])
