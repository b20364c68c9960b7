"""Large logs of a simulated pool of 16 workers, written once and kept."""

import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from opanalysis.models.kernels import fcfs_ends

CACHE = Path(__file__).parent.parent / ".cache"
WORKERS = 16
FIRST_SECOND = 1_780_000_000
_BATCH = 250_000
_PATHS = ("/api/items/#", "/api/search?q=w#", "/api/users/#/orders", "/static/app.#.js")
_AGENTS = (
    "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0",
    "curl/8.5.0",
    "okhttp/4.12.0",
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) "
    "Chrome/126.0.0.0 Safari/537.36",
)
_LINES = {
    "nginx": '<client> - - [<clf_end> +0000] "GET <path> HTTP/1.1" 200 <size> "-" "<agent>" '
    "rt=<seconds> urt=<seconds> msec=<epoch>",
    "json": '{"msec":<epoch>,"remote_addr":"<client>","request_method":"GET","request_uri":"<path>",'
    '"status":200,"body_bytes_sent":<size>,"http_user_agent":"<agent>","request_time":<seconds>,'
    '"upstream_response_time":"<seconds>"}',
    "haproxy": "<syslog> lb haproxy[811]: <client>:<size> [<clf_start>] web app/s1 0/<wait>/0/<service>/<ms> "
    '200 <size> - - ---- 9/9/8/8/0 0/0 "GET <path> HTTP/1.1"',
}


def log(kind: str, lines: int, *, routes: int = 0, malformed: float = 0.0) -> Path:
    """`routes` makes that many routes instead of four. `malformed` is the share of lines cut short."""
    path = CACHE / f"{kind}-{lines}-{routes}-{malformed}.log"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        with path.with_suffix(".part").open("wb") as file:
            for batch in _batches(lines):
                _spell(kind, batch, routes, malformed).write_csv(
                    file, include_header=False, quote_style="never"
                )
        path.with_suffix(".part").rename(path)
    return path


def gzipped(plain: Path) -> Path:
    path = plain.with_suffix(".log.gz")
    if not path.exists():
        with path.with_suffix(".part").open("wb") as file:
            subprocess.run([shutil.which("pigz") or "gzip", "-c", plain], stdout=file, check=True)
        path.with_suffix(".part").rename(path)
    return path


def replayed(nginx: Path, times: int) -> Iterator[bytes]:
    """The log again and again, each time a million seconds later."""
    era = FIRST_SECOND // 1_000_000
    for later in range(times):
        with nginx.open("rb") as file:
            while block := file.read(1 << 20) + file.readline():
                yield block.replace(b"=%d" % era, b"=%d" % (era + later)) if later else block


def _batches(lines: int) -> Iterator[pl.DataFrame]:
    """The rate swings between 240 and 560 a second, which is up to 84% of what the pool can do."""
    rng = np.random.default_rng(1)
    grid = np.arange(0, lines / 200 + 600, 1.0)
    expected = 400 * grid + 160 * 600 * (1 - np.cos(grid / 600))
    start = np.interp(np.cumsum(rng.exponential(size=lines)), expected, grid)
    service = rng.lognormal(np.log(0.02), 0.6, lines)
    end = fcfs_ends(start, service, WORKERS)
    for rows in np.array_split(np.argsort(end, kind="stable"), -(-lines // _BATCH)):
        columns = {"end": end[rows] + FIRST_SECOND, "ms": end[rows] - start[rows], "service": service[rows]}
        millis = {name: np.round(seconds * 1000).astype(np.int64) for name, seconds in columns.items()}
        yield pl.DataFrame(millis | {"dice": rng.integers(1 << 40, size=len(rows))})


def _spell(kind: str, batch: pl.DataFrame, routes: int, malformed: float) -> pl.DataFrame:
    end, ms, dice = pl.col("end"), pl.col("ms"), pl.col("dice")

    def one_of(texts: list[str], index: pl.Expr) -> pl.Expr:
        return pl.lit(pl.Series(texts)).gather(index % len(texts))

    def seconds(millis: pl.Expr) -> pl.Expr:
        return pl.format("{}.{}", millis // 1000, (millis % 1000).cast(pl.String).str.zfill(3))

    def dated(millis: pl.Expr, pattern: str) -> pl.Expr:
        """Each second is spelled only once."""
        first = batch["end"][0] // 1000 - 600
        span = range(first, batch["end"][-1] // 1000 + 1)
        return one_of(
            [time.strftime(pattern, time.gmtime(second)) for second in span], millis // 1000 - first
        )

    names = ["".join(chr(ord("a") + int(digit)) for digit in str(route)) for route in range(routes)]
    paths = [f"/api/{name}/#" for name in names] or list(_PATHS)
    before, after = (one_of([path.split("#")[side] for path in paths], dice // 2**28) for side in (0, 1))
    fields = {
        "client": pl.format("10.0.{}.{}", dice // 256 % 64, dice % 256),
        "path": pl.format("{}{}{}", before, dice // 2**14 % 2**14, after),
        "agent": one_of(list(_AGENTS), dice),
        "size": dice % 9000,
        "seconds": seconds(ms),
        "epoch": seconds(end),
        "wait": (ms - pl.col("service")).clip(0),
        "service": pl.col("service"),
        "ms": ms,
        "clf_end": dated(end, "%d/%b/%Y:%H:%M:%S"),
        "clf_start": dated(end - ms, "%d/%b/%Y:%H:%M:%S") + seconds(end - ms).str.tail(4),
        "syslog": dated(end, "%b %d %H:%M:%S"),
    }
    pieces = _LINES[kind].replace(">", "<").split("<")
    line = pl.concat_str(fields[piece] if at % 2 else pl.lit(piece) for at, piece in enumerate(pieces))
    lines = batch.select(line.alias("line"), dice)
    if not malformed:
        return lines.select("line")
    damaged = dice % 10_007 < malformed * 10_007
    return lines.select(pl.when(damaged).then(pl.col("line").str.head(5 + dice % 90)).otherwise("line"))
