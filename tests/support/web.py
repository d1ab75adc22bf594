"""A client of the dashboard's API."""

import json
from http.client import HTTPConnection
from urllib.parse import parse_qs, urlsplit


class Client:
    def __init__(self, url):
        parts = urlsplit(url)
        self.port, self.token = parts.port, parse_qs(parts.query)["token"][0]

    def request(self, method, path, body=None, **headers):
        """The response, with its body as `text`."""
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            response.text = response.read().decode()
            return response
        finally:
            connection.close()

    def get(self, name):
        response = self.request("GET", f"/api/{name}")
        assert response.status == 200, response.text
        return json.loads(response.text)

    def post(self, name, body, **headers):
        """The status and the answer."""
        headers.setdefault("Authorization", f"Bearer {self.token}")
        text = body if isinstance(body, str | bytes) else json.dumps(body)
        response = self.request("POST", f"/api/{name}", text, **headers)
        return response.status, json.loads(response.text)
