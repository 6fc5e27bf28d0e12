"""The real Prebid.js, bundled from the npm package, in pages that can reach only loopback."""

import subprocess
from functools import cache
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "prebid"


@cache
def prebid_js():
    esbuild = FOLDER / "node_modules" / ".bin" / "esbuild"
    if not esbuild.exists():
        pytest.skip("Prebid.js is not installed: npm install --prefix tests/prebid")
    command = [esbuild, FOLDER / "bundle.js", "--bundle", "--log-level=error"]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=120).stdout


def open_page(browser, url):
    """The page at `url`, with Prebid.js loaded."""
    page = browser.new_page()
    page.route(lambda url: not url.startswith("http://127.0.0.1:"), lambda route: route.abort())
    page.goto(url)
    page.add_script_tag(content=prebid_js())
    return page
