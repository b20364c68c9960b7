"""A cache and a database. The client times each request, the wait for one of its connections included."""

import getpass
import random
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

from benchmarks.applications.hosting import CONNECTIONS, Application, Target, daemon, execute, free_port
from benchmarks.rig.servers import HOST

_BOARDS = 100
_CUSTOMERS = 2000


def _prepare_redis(folder: Path) -> None:
    rng, port, commands = random.Random(0), free_port(), []
    for board in range(1, _BOARDS + 1):
        players = rng.sample(range(50_000), rng.randint(1000, 6000))
        commands += [f"ZADD board:{board} {rng.randrange(10**6)} player:{player}" for player in players]
        commands += [f"SADD fans:{board} player:{player}" for player in players]
        commands.append(f"SET page:{board} {rng.randbytes(1000).hex()}")
    with daemon(folder, port, "redis-server", "--bind", HOST, "--port", port):
        execute("redis-cli", "-h", HOST, "-p", port, "--pipe", stdin="\r\n".join([*commands, "SAVE", ""]))


@asynccontextmanager
async def _redis(folder: Path) -> AsyncIterator[Target]:
    from redis.asyncio import BlockingConnectionPool, Redis

    port = free_port()
    with daemon(folder, port, "redis-server", "--bind", HOST, "--port", port, "--save", ""):
        # It accepts connections while it is still loading, and this waits for the end of that.
        execute("sh", "-c", f"until redis-cli -h {HOST} -p {port} ping | grep -q PONG; do sleep 0.1; done")
        pool = BlockingConnectionPool(host=HOST, port=port, max_connections=CONNECTIONS)
        async with Redis.from_pool(pool) as client:
            yield Target(lambda command: client.execute_command(*command.split()))


REDIS = Application(
    "Redis 7.0: one thread that reads, merges and sorts leaderboards",
    _prepare_redis,
    _redis,
    (
        "GET page:{}",
        "ZREVRANGE board:{} 0 9",
        "ZUNIONSTORE merged 2 board:{} board:{}",
        "ZINTERSTORE common 2 board:{} fans:{}",
        "SINTERCARD 2 fans:{} fans:{}",
        "SORT fans:{} ALPHA LIMIT 0 10",
    ),
    _BOARDS,
)


@contextmanager
def mariadb_server(folder: Path) -> Iterator[int]:
    """Yields the port of a server that asks for no password, and keeps its data in the folder."""
    port, data = free_port(), folder / "data"
    options = ["--no-defaults", f"--datadir={data}", f"--user={getpass.getuser()}"]
    if not data.exists():
        execute("mariadb-install-db", *options)
    options += [f"--bind-address={HOST}", f"--port={port}", "--socket=socket", "--skip-grant-tables"]
    with daemon(folder, port, "mariadbd", *options):
        yield port


def run_sql(port: int, statements: str) -> None:
    execute("mariadb", "--no-defaults", f"--host={HOST}", f"--port={port}", stdin=statements)


def _prepare_mariadb(folder: Path) -> None:
    with mariadb_server(folder) as port:
        run_sql(
            port,
            f"""
            CREATE DATABASE shop; USE shop;
            CREATE TABLE products (id INT PRIMARY KEY, category INT, name CHAR(32), price INT)
                SELECT seq id, seq % 20 category, MD5(seq) name, 1 + CRC32(seq) % 500 price
                FROM seq_1_to_5000;
            CREATE TABLE orders (id INT PRIMARY KEY, customer INT, product INT, day INT,
                KEY (customer), KEY (day))
                SELECT seq id, 1 + FLOOR(RAND(1) * {_CUSTOMERS}) customer, 1 + CRC32(seq) % 5000 product,
                seq DIV 100 day FROM seq_1_to_220000;
            ANALYZE TABLE products, orders;
            """,
        )


@asynccontextmanager
async def _mariadb(folder: Path) -> AsyncIterator[Target]:
    import aiomysql

    with mariadb_server(folder) as port:
        sizes = {"minsize": CONNECTIONS, "maxsize": CONNECTIONS}
        async with aiomysql.create_pool(host=HOST, port=port, db="shop", autocommit=True, **sizes) as pool:

            async def ask(query: str) -> None:
                async with pool.acquire() as connection, connection.cursor() as cursor:
                    await cursor.execute(query)

            yield Target(ask)


_SALES = "FROM orders JOIN products ON products.id = product"
MARIADB = Application(
    "MariaDB 10.11: look-ups, searches, joins and reports through 16 connections",
    _prepare_mariadb,
    _mariadb,
    (
        "SELECT * FROM products WHERE id = {}",
        f"SELECT day, name, price {_SALES} WHERE customer = {{}} ORDER BY day DESC LIMIT 10",
        "SELECT id, name FROM products WHERE name LIKE '%{}%' ORDER BY price LIMIT 10",
        f"SELECT category, SUM(price) {_SALES} JOIN (SELECT {{}} since) span"
        " WHERE day BETWEEN since AND since + 30 GROUP BY category ORDER BY 2 DESC LIMIT 5",
        "SELECT COUNT(DISTINCT customer) FROM orders JOIN (SELECT {} since) span"
        " WHERE day BETWEEN since AND since + 60",
    ),
    _CUSTOMERS,
)
