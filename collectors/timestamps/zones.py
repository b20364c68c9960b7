"""Time zones by name, offset or abbreviation."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from collectors.errors import InputError

_BY_HOURS = {
    -10: "HST",
    -9: "AKST",
    -8: "PST AKDT",
    -7: "MST PDT",
    -6: "CST MDT",
    -5: "EST CDT",
    -4: "AST EDT",
    -3.5: "NST",
    -3: "ADT BRT ART",
    -2.5: "NDT",
    -2: "BRST",
    0: "Z UT UTC GMT WET",
    1: "CET MET MEZ BST WEST WAT",
    2: "CEST MEST MESZ EET SAST CAT",
    3: "EEST MSK IDT EAT TRT",
    4: "MSD",
    5: "PKT",
    5.5: "IST",
    7: "WIB ICT",
    8: "HKT SGT AWST PHT MYT WITA",
    9: "JST KST WIT",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
OFFSETS = {name: int(hours * 3600) for hours, names in _BY_HOURS.items() for name in names.split()}
SHARED_ABBREVIATIONS = {"CST", "CDT", "IST", "AST"}  # each stands for several zones
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])([01]?\d):?([0-5]\d)?")


def find_zone(name: str) -> tzinfo:
    if match := _OFFSET.fullmatch(name.upper()):
        return timezone(int(f"{match[1]}1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        if name.upper() in OFFSETS:
            return timezone(timedelta(seconds=OFFSETS[name.upper()]))
        raise InputError(
            f"--timezone {name!r} is unknown. Give a name like Europe/Berlin, or an offset like +05:30."
        ) from None
