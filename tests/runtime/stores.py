"""An S3 server on loopback, which can be made to fail."""

import logging
import threading
import uuid
from contextlib import contextmanager

from moto.server import create_backend_app
from werkzeug.serving import make_server

from emuray.io.storage.urls import Url, file_system


class Store:
    """`failing` decides, from each request's WSGI environment, whether it gets a 503."""

    def __init__(self):
        self.app, self.failing, self.refused = create_backend_app("s3"), None, 0
        self.lock = threading.Lock()

    def __call__(self, request, respond):
        if self.failing and self.failing(request):
            self.refused += 1
            respond("503 Service Unavailable", [("Content-Length", "0"), ("Connection", "close")])
            return []
        with self.lock:  # moto is not safe for threads
            return list(self.app(request, respond))

    @staticmethod
    def bucket():
        file_system("s3").mkdir(name := uuid.uuid4().hex)
        return Url("s3", name)


@contextmanager
def s3_server(monkeypatch):
    """Clients made inside the block, in this process or its children, talk to it."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, store := Store(), threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
    forget = type(file_system("s3")).clear_instance_cache
    forget()
    try:
        yield store
    finally:
        forget()
        server.shutdown()
