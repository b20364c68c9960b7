import numpy as np
import pytest
from pytest import approx

from tests.support import run, run_json, shared

LEVELS = [1, 2, 4, 8, 16, 32, 64, 128]
COEFFICIENTS = ("contention", "coherency", "unit_throughput")


def law(n):
    return 900 * n / (1 + 0.03 * (n - 1) + 0.0005 * n * (n - 1))


def coefficients(document):
    return [document["scalability"][name]["value"] for name in COEFFICIENTS]


@pytest.mark.parametrize(
    ("name", "flags", "published"),
    [
        ("specsdm91", "", [0.0277285, 0.0001044, 89.99523]),
        ("cisco_schwartz", "", [0.02671591, 7.690945e-4, 995.6486]),
        ("oracledb", "--column concurrency=db_time --column throughput=txn_rate", [0.4414, 0.04530, 3.386]),
    ],
)
def test_published_coefficients(name, flags, published):
    document = run_json("whatif", shared(f"outside/counters/usl/{name}.csv"), *flags.split())
    assert coefficients(document) == approx(published, rel=1e-3)


@pytest.mark.parametrize(
    ("header", "row", "encoding", "flags"),
    [
        ("concurrency,throughput", "{n},{x}", "utf-8", []),
        ("concurrency;throughput", "{n};{x}", "utf-8", []),
        ("Requests/sec\tThreads", "{x}\t{n}", "utf-16", []),
        ("Load test\n\nUsers;TPS;Response time", "{n};{comma};0,5", "utf-8-sig", []),
        ("a,b", "{n},{minute}", "utf-8", ["--column", "concurrency=a", "--column", "throughput=b:/min"]),
    ],
)
def test_a_table_gives_back_its_law(tmp_path, header, row, encoding, flags):
    rows = [
        row.format(n=n, x=law(n), comma=str(law(n)).replace(".", ","), minute=60 * law(n)) for n in LEVELS
    ]
    (table := tmp_path / "test.csv").write_text("\n".join([header, *rows]), encoding)
    document = run_json("whatif", table, *flags, "--users", 50)
    assert coefficients(document) == approx([0.03, 0.0005, 900], rel=1e-4)
    assert document["scalability"]["predictions"][0]["throughput"]["value"] == approx(law(50))


def test_a_table_counts_its_bad_rows_and_refuses_other_questions(tmp_path):
    rows = [f"{n},{law(n)}" for n in LEVELS[:5]]
    (table := tmp_path / "test.csv").write_text("\n".join(["users,throughput", *rows, "32,failed"]))
    result = run("whatif", table)
    assert (
        "would peak at" in result.stdout
        and "Skipped 1 row" in result.stderr
        and "line 7" in result.stderr.replace("\n  ", " ")
    )
    assert run("whatif", table, "--slo", "p95<1s").exit_code == 2
    assert "users, throughput" in run("whatif", table, "--column", "concurrency=threads").stderr
    table.write_text("users;throughput\n1;900\n2;1.750\n4;3.200\n")
    assert "'1.750' may be" in run("whatif", table).stderr
    table.write_text("users,throughput\n1,10\n2,19\n")
    result = run("whatif", table)
    assert result.exit_code == 1 and "3 or more levels" in result.stderr


def test_a_load_test_in_steps_gives_the_law_unasked(tmp_path):
    lines = ["end,duration_ms,users"]
    for step, users in enumerate(LEVELS):
        ends = 1_800_000_000 + 30 * step + np.arange(0, 30, 100 / law(users))
        lines += [f"{end:.3f},20,{users}" for end in ends]
    (log := tmp_path / "test.csv").write_text("\n".join(lines))
    found = run_json("whatif", log)["scalability"]
    assert found["basis"] == "users"
    assert found["peak_concurrency"]["value"] == approx((0.97 / 0.0005) ** 0.5, rel=0.03)


def test_intervals_give_the_law_when_asked(saved):
    assert run_json("whatif", saved("mm4"))["scalability"] is None
    document = run_json("whatif", saved("mm4"), "--scalability")
    assert document["scalability"]["basis"] == "concurrency"
    assert any("not what more servers would give" in text for text in document["warnings"])
