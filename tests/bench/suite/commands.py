"""Single commands on values of the sizes that applications have, driven by redis-benchmark."""

from . import admin
from .collections import RANDOM, ns_per_request
from .run import Settings, progress
from .servers import running
from .stalls import ROOMY_MIB
from .table import Table

REQUESTS = 200_000


def _each(count: int, template: str) -> str:
    return " ".join(template.format(i) for i in range(count))


SESSION = f"HSET h absolute -1 sliding 1200 data {'x' * 20_000}"
SET = f"SADD s {_each(200, 'member{}')}"
ZSET = f"ZADD z {_each(100, '{0} member{0}')}"
LIST = f"RPUSH l {_each(200, 'item{}')}"
BITMAP = "SETBIT b 1000000 1"

# Each row has the commands that set it up, the command that is measured, and how much slower than a
# simple command that is.
ROWS: dict[str, tuple[list[str], str, int]] = {
    "HMGET of small fields beside a 20 KB one": ([SESSION], "HMGET h absolute sliding", 1),
    "HSET of a small field beside a 20 KB one": ([SESSION], f"HSET h sliding {RANDOM}", 1),
    "HEXISTS in a 100 KB hash": (
        [f"HSET h f{i} {'x' * 12_000}" for i in range(8)], "HEXISTS h f1", 1),
    "HINCRBY among 200 fields": (
        [f"HSET h {_each(200, 'field{} ' + 'x' * 20)}"], "HINCRBY h n 1", 1),
    "SISMEMBER among 200": ([SET], "SISMEMBER s member150", 1),
    "SINTER of 200 and 20": ([SET, f"SADD t {_each(20, 'member{}0')}"], "SINTER s t", 10),
    "SUNION of 200 and 20": ([SET, f"SADD t {_each(20, 'other{}')}"], "SUNION s t", 50),
    "ZINCRBY among 100": ([ZSET], "ZINCRBY z 1 member50", 1),
    "ZRANK among 100": ([ZSET], "ZRANK z member50", 1),
    "ZREVRANGE, 10 of 100": ([ZSET], "ZREVRANGE z 0 9 WITHSCORES", 2),
    "ZUNIONSTORE of 100 and 100": ([ZSET], "ZUNIONSTORE sum 2 z z", 100),
    "LMOVE among 200": ([LIST], "LMOVE l l LEFT RIGHT", 1),
    "LPOS among 200": ([LIST], "LPOS l item150", 2),
    "SORT of 200": ([LIST], "SORT l ALPHA LIMIT 0 10", 50),
    "APPEND to values of up to 50 KB": ([], f"APPEND log:{RANDOM} {'x' * 50}", 1),
    "SETBIT in 125 KB": ([BITMAP], "SETBIT b 500000 1", 1),
    "BITCOUNT of 125 KB": ([BITMAP], "BITCOUNT b", 50),
    "PFADD": ([], f"PFADD p {RANDOM}", 1),
}


LIMITER = ("local n = redis.call('incr', KEYS[1]) if n == 1 then "
           "redis.call('pexpire', KEYS[1], ARGV[1]) end return {n, redis.call('pttl', KEYS[1])}")
UNLOCK = ("if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end "
          "return 0")
SCRIPTS = {
    "a rate limiter's script": ["EVAL", LIMITER, "1", f"limit:{RANDOM}", "60000"],
    "an unlock script": ["EVAL", UNLOCK, "1", f"lock:{RANDOM}", "token"],
}


def commands(settings: Settings, names: list[str]) -> Table:
    table = Table()
    for row, (setup, command, slowness) in ROWS.items():
        progress(f"  {row}")
        for name in names:
            with running(settings, name, ROOMY_MIB) as server:
                for line in setup:
                    admin.call(server, line)
                arguments = ["-r", "200" if command.startswith("APPEND") else "100000",
                             *command.split()]
                table.add(row, name, 1e6 / ns_per_request(server, REQUESTS // slowness, arguments))
    for row, arguments in SCRIPTS.items():
        progress(f"  {row}")
        for name in names:
            for label, one_core in ((row, True), (f"{row}, a thread for each core", False)):
                with running(settings, name, ROOMY_MIB, one_core=one_core) as server:
                    nanoseconds = ns_per_request(server, REQUESTS, ["-r", "100000", *arguments])
                    table.add(label, name, 1e6 / nanoseconds)
    return table
