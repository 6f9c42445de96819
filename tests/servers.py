"""A web server on loopback, which can be made to misbehave."""

import re
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def do_GET(self):
        server = self.server
        server.requests.append(self.path)
        path = server.root / unquote(urlsplit(self.path).path).lstrip("/")
        fault = server.fault if len(server.requests) > server.sound_requests else None
        if fault == "silent":
            time.sleep(1)
            return
        if not path.is_file() or fault == "forbidden":
            self.send_error(403 if fault else 404)
            return
        data, status = path.read_bytes(), path.stat()
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if asked and fault != "no ranges":
            first, last = int(asked[1]), min(int(asked[2]), len(data) - 1)
            if fault == "small ranges":
                last = min(last, first + 5000)
            if fault == "other range":
                first = 0
            self.send_response(206 if first < len(data) else 416)
            span = f"{first}-{last}" if first < len(data) else "*"
            self.send_header("Content-Range", f"bytes {span}/{len(data)}")
            data = data[first : last + 1]
        else:
            self.send_response(200)
        self.send_header("ETag", f'"{status.st_mtime_ns}"')
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        if fault == "cut short":
            data, self.close_connection = data[: len(data) // 2], True
        server.sent += len(data)
        self.wfile.write(data)


@contextmanager
def web_server(root):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.root, server.url = Path(root).absolute(), f"http://127.0.0.1:{server.server_port}"
        server.requests, server.sent = [], 0
        server.fault, server.sound_requests = None, 0
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
