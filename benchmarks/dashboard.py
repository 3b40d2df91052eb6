"""Ray's dashboard in headless Chromium during a solve, and the series at the metrics endpoints.

python -m benchmarks.dashboard [--screenshot docs/dashboard.png]

It uses the cluster of benchmarks/namespaces.py, and needs chromium and chromedriver on the PATH.
"""

from __future__ import annotations

import argparse
import re
import shutil
import sys
from pathlib import Path

from selenium.webdriver import Chrome, ChromeOptions, ChromeService
from selenium.webdriver.common.by import By

from benchmarks import namespaces, problems
from benchmarks.namespaces import wait_until

URL = "http://head:8265"
# Markup in a name must show as it was typed.
NAME = "depot <b>7</b>"
# With a scaling this far off, and held there, a solve runs until it is cancelled.
ENDLESS = {"method": "sala", "scaling": "fixed", "acceleration": "none", "initial_scaling": 1e9}
FLAGS = (
    "--headless",
    "--no-sandbox",  # The namespaces need root, and Chromium's sandbox refuses it.
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--hide-scrollbars",
    "--window-size=1400,1750",
)


def open_browser(token: str) -> Chrome:
    options = ChromeOptions()
    options.binary_location = _program("chromium")
    for flag in FLAGS:
        options.add_argument(flag)
    # Given no driver, Selenium would try to download one.
    browser = Chrome(options, ChromeService(_program("chromedriver")))
    browser.get(URL)
    boxes = wait_until(
        "the token's box", lambda: browser.find_elements(By.CSS_SELECTOR, "[role=dialog] input")
    )
    boxes[0].send_keys(token, "\n")
    wait_until("the sign-in", lambda: not browser.find_elements(By.CSS_SELECTOR, "[role=dialog]"))
    return browser


def _program(name: str) -> str:
    return shutil.which(name) or sys.exit(f"{name} is not on the PATH")


def shown(browser: Chrome, pattern: str, count: int) -> dict[str, str]:
    """Wait until the page has this many matches, and return their two groups."""

    def matches() -> dict[str, str]:
        found = dict(re.findall(pattern, browser.find_element(By.TAG_NAME, "body").text))
        return found if len(found) >= count else {}

    return wait_until(pattern, matches)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--screenshot", type=Path, help="save the page of the nodes here, as PNG")
    options = parser.parse_args()
    with (
        namespaces.running(SALA_WORKERS="2", SALA_CPUS="1") as cluster,
        cluster.client() as client,
        open_browser(cluster.ray_token) as browser,
    ):
        client.solve(problems.fleet(100, 0.01))
        job = client.submit(problems.fleet(2000, 0.01), name=NAME, max_rounds=10**9, **ENDLESS)
        label = rf"job {job.id}.*{re.escape(NAME)}.* \|"
        browser.get(f"{URL}/#/actors")
        names = shown(browser, r"(sala-shard-(\d+)-\w+)", 2)
        print("Actors:", ", ".join(names))

        browser.get(f"{URL}/#/cluster")
        for node in namespaces.WORKERS:
            button = f"//tr[contains(., '{node}')]//button"
            wait_until(node, lambda b=button: browser.find_elements(By.XPATH, b))[0].click()
        title = rf"sala shard (\d+) \| {label} round (\d+)"
        first = shown(browser, title, 2)
        wait_until("later rounds", lambda: not shown(browser, title, 2).items() & first.items())
        later = shown(browser, title, 2)
        print(f"Rounds by shard: {first}, then {later}")
        if options.screenshot:
            browser.find_element(By.TAG_NAME, "table").screenshot(str(options.screenshot))

        browser.find_element(By.PARTIAL_LINK_TEXT, "sala shard 0").click()
        print("The log of shard 0 has:", shown(browser, rf"({label}) (round \d+)", 1))
        # Nothing has died, so there is no count of restarts yet.
        wait_until("the series", lambda: cluster.missing_series() <= {"ray_sala_restarts_total"})
        for node in namespaces.NODES:
            print(f"{node} exports:", *sorted({sample.name for sample in cluster.samples(node)}))
        checks = {
            "the rounds advance": all(int(later[shard]) > int(first[shard]) for shard in first),
            "Ray looked for no outside address": not cluster.looked_outside(),
            "the job was running throughout": job.info().state == "running",
        }
    return namespaces.verdict(checks)


if __name__ == "__main__":
    sys.exit(main())
