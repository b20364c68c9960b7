"""The size of a pool, read from a file or from a series on a metrics page."""

import math
from collections.abc import Callable
from pathlib import Path
from urllib.parse import unquote

from collectors import counters
from collectors.counters import CounterOptions
from collectors.errors import InputError
from opanalysis.errors import ParameterError
from opanalysis.whatif.question import MOST_SERVERS


class ServerGauge:
    """FILE holds one number. URL#SERIES is the sum of a series. The last good value stands."""

    period = 1.0

    def __init__(self, place: str, options: CounterOptions) -> None:
        self.servers: int | None = None
        self.problem: str | None = None
        self.name = place
        self._read: Callable[[], float] = lambda: float(Path(place).read_bytes()[:64])
        if "://" in place:
            url, _, series = place.partition("#")
            if not series:
                raise ParameterError(
                    "--servers-from needs the name of the series, as in http://127.0.0.1:9100/metrics#workers."
                )
            self.name, self.period = f"{counters.public_name(url)}#{series}", 5.0
            self._read = _series_reader(url, unquote(series), options)

    def fetch(self, clock: Callable[[], float]) -> None:
        try:
            value = self._read()
            if not (math.isfinite(value) and 1 <= round(value) <= MOST_SERVERS):
                raise ValueError
            self.servers, self.problem = round(value), None
        except InputError as error:
            self.problem = str(error)
        except OSError as error:
            self.problem = f"{self.name} cannot be read: {error.strerror}"
        except ValueError:
            self.problem = f"{self.name} gives no number of workers"


def _series_reader(url: str, series: str, options: CounterOptions) -> Callable[[], float]:
    from prometheus_client.parser import text_string_to_metric_families

    from collectors.counters.http import Client

    client = Client(url, options)

    def read() -> float:
        lines = [line for line in client.get(client.url).text.splitlines() if line.startswith(series)]
        families = text_string_to_metric_families("\n".join(lines))
        name = series.partition("{")[0]
        return sum(sample.value for family in families for sample in family.samples if sample.name == name)

    return read
