"""One module for each product's log. Every module here is imported, and registers its formats.

A fixed layout is a template (see `layouts/template.py`), as in `traefik.py`. Its fixture goes into
`tests/logs/fixtures/`; `python -m tests.logs.record_fixtures` has the real servers write theirs again.

A format with named fields is a `Schema` over one or more syntaxes, as in `traefik_json.py`. What data cannot
say goes into a `Refiner`, as in `heroku.py`. Its fixture goes into `tests/records/fixtures/`, with a row in
`SAME_THREE` of `tests/records/test_formats.py`.

Either kind is named in `docs/sources.md`.
"""
