"""Headless Chromium, driven by its DevTools protocol over a pipe. It can reach only loopback."""

import base64
import itertools
import json
import os
import select
import shutil
import signal
import subprocess
from contextlib import suppress

from tests.servers.waiting import wait_until

FLAGS = [
    *("--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    *("--hide-scrollbars", "--remote-debugging-pipe"),
]


def find_chromium():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)


def _first(selector):
    return f"document.querySelector({json.dumps(selector)})"


class Browser:
    def __init__(self, profile):
        # Chromium wants its pipes as descriptors 3 and 4.
        shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh"]
        self._process = subprocess.Popen(
            [*shell, find_chromium(), *FLAGS, f"--user-data-dir={profile}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            process_group=0,
        )
        self._numbers = itertools.count(1)
        self._unread = b""
        self._session = {}
        self.events = []

    def open(self, url, width=1280, height=900):
        self._session = {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Log", "Runtime", "Network"):
            self.call(f"{domain}.enable")
        self.resize(width, height)
        self.call("Page.navigate", url=url)

    def reload(self):
        """Returns once the new page has loaded. A script that is sent before then may fail."""
        self.call("Page.enable")
        loads = len(self.seen("Page.loadEventFired"))
        self.call("Page.reload")
        while len(self.seen("Page.loadEventFired")) == loads:
            self.events.append(self._receive())

    def resize(self, width, height, scale=1):
        metrics = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **metrics)

    def call(self, method, **params):
        number = next(self._numbers)
        request = {"id": number, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._receive()).get("id") != number:
            self.events.append(message)
        assert "result" in message, message
        return message["result"]

    def value(self, script):
        return self.call("Runtime.evaluate", expression=script, returnByValue=True)["result"].get(
            "value"
        )

    def texts(self, selector):
        found = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.value(f"{found}.filter(e => e.checkVisibility()).map(e => e.textContent)")

    def wait_for(self, selector, text=""):
        def shown():
            return any(text in each for each in self.texts(selector) or ())

        wait_until(shown, what=f"{text!r} in {selector}")

    def click(self, selector):
        self.value(f"{_first(selector)}.click()")

    def enter(self, selector, value):
        """As choosing in a list, or typing in a field and leaving it, does."""
        change = "field.dispatchEvent(new Event('change', {bubbles: true}))"
        self.value(f"(field => (field.value = {json.dumps(value)}, {change}))({_first(selector)})")

    def boxes(self, selector):
        found = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.value(f"{found}.map(e => e.getBoundingClientRect().toJSON())")

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def screenshot(self, path):
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))

    def close(self):
        with suppress(ProcessLookupError), self._process:
            os.killpg(self._process.pid, signal.SIGKILL)

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], 120)[0], "Chromium is silent"
            chunk = self._process.stdout.read(1 << 20)
            assert chunk, "Chromium has ended"
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)
