"""The manual's site, opened from a folder in headless Chromium."""

import subprocess
import sys

import pytest
from report.page.test_in_browser import browser  # noqa: F401
from support import ROOT


def test_the_site_and_its_search_work_from_a_folder_with_no_other_host(browser, tmp_path):  # noqa: F811
    pytest.importorskip("mkdocs")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-q", "-d", tmp_path], cwd=ROOT, check=True)
    page, requests, errors = browser.new_context(offline=True).new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("requestfailed", lambda request: errors.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))

    for name in ("index.html", "api-reference.html"):
        page.goto((tmp_path / name).as_uri(), wait_until="networkidle")
    assert "threshold: float = 0.1" in page.inner_text("article")
    page.click(".md-search__input")
    page.keyboard.type("phenylethanol")
    page.locator(".md-search-result a[href*='tutorial.html']").first.wait_for()

    assert errors == []
    assert [url for url in requests if not url.startswith((tmp_path.as_uri(), "data:"))] == []
