"""The wording of PostgreSQL's log, in the languages it is most often set to. Python and Polars read these."""

from collectors.timestamps.spelling import STAMP

_LEVELS = (
    "LOG|ERROR|FATAL|PANIC|WARNING|NOTICE|INFO|DEBUG[1-5]?|DETAIL|HINT|STATEMENT|CONTEXT|QUERY|LOCATION|"
    "FEHLER|ANWEISUNG|TIPP|ERREUR|INSTRUCTION|D\xc9TAIL|SENTENCIA|DETALLE|СООБЩЕНИЕ|ОШИБКА|ОПЕРАТОР"
)
# Between prefix and message. The five characters are the SQLSTATE of log_error_verbosity = verbose.
LEVEL = rf"(?:{_LEVELS}) ?: +(?:[0-9A-Z]{{5}}: )?"
DURATION = (
    r"(?:duration|Dauer|dur\xe9e|duraci\xf3n|durata|dura\xe7\xe3o|продолжительность|期間|执行时间)"
    r"\s?: ?(\d+(?:\.\d+)?) ?(?:ms|мс|ミリ秒)"
)
STEPS = {
    word: step
    for step, spellings in {
        "statement": "statement Anweisung instruction sentencia comando оператор fastpath",
        "parse": "parse Parsen analyse разбор",
        "bind": "bind Binden lien привязка",
        "execute": "execute Ausf\xfchren ex\xe9cute ejecutar выполнение",
        "plan": "plan",
    }.items()
    for word in spellings.split()
}
TIMES = (
    r"(\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z| ?[-+]\d\d(?::?[034][05])?\b| [A-Z]{3,5}\b)?)",
    r"\b(1\d{9}\.\d{3})\b",
    f"({STAMP})",
)
SESSIONS = (
    r"\[(\d+)\]",
    r"\b[0-9a-f]{8}\.([0-9a-f]{1,6})\b",
    r"\b(?:pid|p)[=:] ?(\d+)",
    r"(?:^| )(\d{2,7})(?: |$)",
)
