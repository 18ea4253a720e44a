"""A web server and object store on loopback, which can be made to misbehave."""

import os
import re
import threading
from contextlib import contextmanager, suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def reply(self, status, body=b"", fault=None, **headers):
        self.send_response(status)
        for key, value in (headers | {"Content_Length": len(body)}).items():
            self.send_header(key.replace("_", "-"), str(value))
        self.end_headers()
        if fault in ("cut", "stall", "trickle"):
            self.close_connection = True
            self.wfile.write(body[: len(body) // 2])
            while fault != "cut" and not self.server.ended.wait(0.05):
                self.wfile.write(b"\0" * (fault == "trickle"))
        else:
            self.server.sent += len(body)
            self.wfile.write(body)

    def do_CONNECT(self):
        self.server.strays.append(self.path)
        self.reply(403)

    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        if url.netloc or self.command != "GET" or re.search("(?i)metadata/|/token", url.path):
            return self.do_CONNECT()
        server.requests.append((url.path, dict(self.headers)))
        path, query = server.folder / unquote(url.path)[1:], parse_qs(url.query)
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        fault = server.fault(url.path, int(span[1]) if span else 0)
        if fault in ("silent", "drop"):
            self.close_connection = True
            return fault == "silent" and server.ended.wait()
        if isinstance(fault, int) or (server.signature and url.query != server.signature):
            return self.reply(fault or 403)
        if "list-type" in query:
            return self.reply(200, listing(path, query.get("prefix", [""])[0]))
        if not path.is_file():
            return self.reply(404)
        size, written = path.stat().st_size, path.stat().st_mtime
        headers = {"ETag": f'"{written}"', "Last_Modified": formatdate(written, usegmt=True)}
        if not span or fault == "no ranges":
            return self.reply(200, path.read_bytes(), fault, **headers)
        start = 0 if fault == "wrong range" else int(span[1])
        with path.open("rb") as file:
            file.seek(start)
            part = file.read(int(span[2]) + 1 - start)
        headers["Content_Range"] = f"bytes {start}-{start + len(part) - 1}/{size}"
        return self.reply(206, part, fault, **headers)

    do_PUT = do_POST = do_GET


def listing(bucket, prefix):
    entries = (
        f"<CommonPrefixes><Prefix>{prefix}{path.name}/</Prefix></CommonPrefixes>"
        if path.is_dir()
        else f"<Contents><Key>{prefix}{path.name}</Key><Size>1</Size>"
        "<LastModified>2020-01-01T00:00:00Z</LastModified></Contents>"
        for path in sorted((bucket / prefix).iterdir(), key=lambda path: (path.is_dir(), path))
    )
    return f"<ListBucketResult>{''.join(entries)}</ListBucketResult>".encode()


@contextmanager
def serving(folder, monkeypatch):
    """It also stands in for every proxy and metadata address, so that no request can leave."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.folder, server.host = folder, f"127.0.0.1:{server.server_port}"
    server.url, server.ended = f"http://{server.host}", threading.Event()
    server.requests, server.strays, server.sent = [], [], 0
    server.fault, server.signature = lambda path, start: None, None
    for name in list(os.environ):
        if re.match(r"(?i)aws_|google_|azure_|identity_|\w+_proxy$", name):
            monkeypatch.delenv(name)
    for name, value in {
        **dict.fromkeys(["http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"], server.url),
        **dict.fromkeys(["no_proxy", "NO_PROXY"], "127.0.0.1"),
        **dict.fromkeys(["GCE_METADATA_HOST", "GCE_METADATA_IP"], server.host),
        **dict.fromkeys(["AWS_ENDPOINT_URL", "AWS_METADATA_ENDPOINT"], server.url),
        **dict.fromkeys(["GOOGLE_BASE_URL", "AZURE_STORAGE_ENDPOINT"], server.url),
        "AZURE_MSI_ENDPOINT": f"{server.url}/metadata/",
        "AZURE_STORAGE_ACCOUNT_NAME": "account",
        "HOME": str(folder),
        "NETRC": str(folder / "netrc"),
    }.items():
        monkeypatch.setenv(name, value)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    try:
        yield server
    finally:
        server.ended.set()
        server.shutdown()
        server.server_close()
    assert not server.strays
