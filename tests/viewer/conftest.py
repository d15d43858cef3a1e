import http.client
import json
import threading

import numpy as np
import pytest

from irpipe.viewer.server import Server


class Client:
    """Asks a viewer of our own, on loopback, what the page would."""

    def __init__(self, session):
        self.server = Server(session)
        self.address = self.server.address
        self.token = self.address.split("/")[3]
        self.thread = threading.Thread(target=self.server.serve, daemon=True)
        self.thread.start()

    def request(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.server.port, timeout=120)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return response.status, response.read()
        finally:
            connection.close()

    def get(self, name, **headers):
        return self.request("GET", f"/{self.token}/{name}", **headers)

    def __call__(self, action, **given):
        status, body = self.request("POST", f"/{self.token}/{action}", json.dumps(given))
        assert status == 200, body
        line, _, rest = body.partition(b"\n")
        return json.loads(line) | {"bytes": rest}

    def values(self, index, mode):
        return np.frombuffer(self("picture", index=index, mode=mode)["bytes"], "<f4")

    def outcome(self, **given):
        while "finished" not in (state := self("progress", **given)):
            self.thread.join(0.05)
        return state


@pytest.fixture
def viewer():
    """Starts a viewer of a session, and gives its client."""
    clients = []
    yield lambda session: clients.append(Client(session)) or clients[-1]
    for client in clients:
        client.server.stop()
        client.thread.join(30)
        assert not client.thread.is_alive()


class User:
    def __init__(self, page):
        from playwright.sync_api import expect

        expect.set_options(timeout=90_000)
        self.page, self.sees = page, lambda selector: expect(page.locator(selector))

    def at(self, x, y):
        """On the screen, from where the picture is drawn."""
        picture = self.page.locator("#picture[data-frame]")
        box = picture.bounding_box()
        zoom = box["width"] / int(picture.get_attribute("width"))
        return box["x"] + (x + 0.5) * zoom, box["y"] + (y + 0.5) * zoom

    def click(self, *points):
        for point in points:
            self.page.mouse.click(*self.at(*point))

    def drag(self, start, end):
        self.page.mouse.move(*self.at(*start))
        self.page.mouse.down()
        self.page.mouse.move(*self.at(*end), steps=3)
        self.page.mouse.up()

    def tool(self, name):
        self.page.click(f"[data-tool={name}]")

    def type(self, selector, text):
        self.page.fill(selector, text)
        self.page.keyboard.press("Enter")

    def save(self):
        self.page.click("#save")
        self.sees("#save").to_have_text("Saved")


@pytest.fixture
def opened(browser, viewer):
    """Opens a session's page. Afterwards, the console is empty and no request went elsewhere."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.set_default_timeout(90_000)
    errors, requests, addresses = [], [], []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("request", lambda request: requests.append(request.url))

    def open_page(session, prepare=lambda page: None):
        prepare(page)
        addresses.append(viewer(session).address)
        page.goto(addresses[-1])
        return User(page)

    yield open_page
    page.close()
    assert errors == []
    assert [url for url in requests if not url.startswith((*addresses, "data:", "blob:"))] == []
