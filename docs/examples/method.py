"""A method for `oche table experiment --method "python3 method.py"`: a dictionary of prefixes."""

import sys


def look_up(table: dict[str, int], name: str) -> int | None:
    """The hop of the name's longest prefix. The prefix `/` is kept as the empty string."""
    while name and name not in table:
        name = name.rpartition("/")[0]
    return table.get(name)


def read_lines(count: str) -> list[str]:
    return [sys.stdin.readline().strip() for _ in range(int(count))]


def main() -> None:
    table: dict[str, int] = {}
    names: list[str] = []
    while request := sys.stdin.readline().split():
        match request:
            case ["routes", count]:
                routes = map(str.split, read_lines(count))
                table = {prefix.rstrip("/"): int(hop) for prefix, hop in routes}
                print(sys.getsizeof(table) + sum(map(sys.getsizeof, table)), "exact")
            case ["names", count]:
                names = read_lines(count)
                hops = (look_up(table, name) for name in names)
                print("\n".join("-" if hop is None else str(hop) for hop in hops))
            case ["time", first, count]:
                timed = names[int(first) : int(first) + int(count)]
                print(sum(look_up(table, name) or 0 for name in timed))
        sys.stdout.flush()


if __name__ == "__main__":
    main()
