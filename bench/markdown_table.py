"""Tables that read in a terminal and paste into the docs."""


def print_table(header, rows):
    rows = list(rows)
    if not rows:
        return
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for line in (header, ["-" * width for width in widths], *rows):
        print("|", " | ".join(map(str.ljust, line, widths)), "|")
    print()
