"""The page of a scan, in a real browser."""

import pytest

from tests.report.browser import chromium
from tests.scan import eras
from tests.support import program, run, wait_until


@pytest.fixture(scope="module")
def browser():
    with chromium(program("chromium"), program("chromedriver")) as started:
        yield started


def names(browser):
    return browser.value_of(
        "[...document.querySelectorAll('tbody:not([hidden])')].map((e) => e.dataset.name)"
    )


def test_the_table_sorts_and_filters_and_a_name_opens_its_report(browser, shop):
    document, folder = shop
    browser.open(folder / "fleet.html")
    titles = ["/".join(filter(None, (row["namespace"], row["name"]))) for row in document["services"]]
    assert names(browser) == titles
    peak = browser.find("thead th")[1]
    peak.click()
    assert names(browser)[0] == "shop/cart-db" and names(browser)[-1] == "shop/mailer"
    peak.click()
    assert names(browser)[0] == "shop/legacy" and names(browser)[-1] == "shop/mailer"
    browser.find("#filter")[0].send_keys("check")
    assert names(browser) == ["staging/checkout", "shop/checkout"]

    browser.find("tbody[data-name='shop/checkout'] a")[0].click()
    [frame] = wait_until(lambda: browser.find("#report iframe"), "the report")
    browser.driver.switch_to.frame(frame)
    wait_until(lambda: browser.find(".chart .main-svg"), "its charts")
    assert f"{document['services'][0]['utilization']:.0%}" in browser.text("#verdict")
    browser.driver.switch_to.default_content()
    browser.driver.back()
    wait_until(lambda: browser.find("#services")[0].is_displayed(), "the table")
    assert browser.errors() == []
    assert all(url.startswith(("blob:", (folder / "fleet.html").as_uri())) for url in browser.requests())


def test_a_name_stays_text(browser, url, tmp_path):
    for _ in range(2):  # the second run replaces its own page
        assert run("scan", url, *eras.NO_KUBERNETES.window, "--html", tmp_path / "page.html").exit_code == 0
    browser.open(tmp_path / "page.html")
    assert browser.find("tbody")[1].text.startswith(eras.ODD_NAME)
    assert browser.find("img") == [] and browser.errors() == []
