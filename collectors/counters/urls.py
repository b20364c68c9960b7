"""What the text of a URL says. Light to import."""

import os
import re

HISTORY_PREFIX = "prometheus+"
_HTTP = re.compile(r"https?://", re.IGNORECASE)
_HOST_AND_PORT = re.compile(r"(?!cgroup:)(\[[\da-fA-F:]+\]|[a-zA-Z\d][\w.-]+):\d{2,5}(?=[/?]|$)")
_SAVED_FILE = re.compile(r"\.(log|gz|zst|bz2|xz|zip|csv|tsv|jsonl|ndjson|jtl|parquet|xlsx)(\.\d+)?$|_log$")
API_PATH = re.compile(r"/(api/v1(/query(_range)?)?|graph|query)/?$")


def with_scheme(source: str) -> str:
    """A bare HOST:PORT means HTTP, unless a file has that name."""
    return f"http://{source}" if _HOST_AND_PORT.match(source) and not os.path.lexists(source) else source


def public_name(source: str) -> str:
    """A source's name without a URL's user, password or query values."""
    if "://" not in source:
        return source
    scheme, _, rest = source.partition("://")
    # A password may hold an unescaped / or ?, which a host's name and port cannot.
    after = re.sub(r"^(?:[^/?#]*@|[^/?#:\[]*:(?!\d+(?:[/?#]|$)).*@)", "", rest)
    address, mark, query = after.partition("#")[0].partition("?")
    plain = ("auto", "json", "full", "stats", "csv", "stats;csv")
    words = [w if w in plain else re.sub(r"(?<==).*|^[^=]+$", "***", w, count=1) for w in query.split("&")]
    return f"{scheme}://{address}{mark}{'&'.join(words)}"


def path_of(url: str) -> str:
    return re.sub(r"^[^/]*//[^/?#]*|[?#].*", "", url)


def is_page(source: str) -> bool:
    """An HTTP address that does not name a saved file."""
    return bool(_HTTP.match(source)) and not _SAVED_FILE.search(path_of(source))


def names_history(source: str) -> bool:
    if source.startswith(HISTORY_PREFIX):
        return True
    return is_page(source) and bool(API_PATH.search(path_of(source)))


def may_be_history(source: str) -> bool:
    """The root of a server, or a prefix under which Prometheus-compatible servers answer."""
    return is_page(source) and bool(re.fullmatch(r"/?|.*/(prom|prometheus|thanos)/?", path_of(source)))
