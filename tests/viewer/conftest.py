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
