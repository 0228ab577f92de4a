"""How much memory it takes to make a seed table, for --ramLimit."""

from quantplug_builtin.mappers.quasi.scan import TASK_BASES
from quantplug_builtin.mappers.quasi.seeds import seed_length_and_window

KEY_BYTES = 8
TABLE_BYTES_PER_KEY = 10  # if few seeds repeat. With many isoforms to a gene, it is half as much


def table_memory(k: int, bases: int, threads: int) -> int:
    """The keys, the table made from them, and what the threads that scan have under way.

    With windows of w seeds, 2 / (w + 1) of all positions have the lowest of some window (Roberts and others, 2004).
    """
    _, window = seed_length_and_window(k)
    seeds_per_base = 2 / (window + 1)
    under_way = 2 * min(threads * TASK_BASES, bases) * KEY_BYTES
    return int(seeds_per_base * (bases * (KEY_BYTES + TABLE_BYTES_PER_KEY) + under_way))
