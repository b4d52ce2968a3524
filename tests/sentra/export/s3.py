"""moto's S3 on a free port of loopback, which it prints. It has the bucket `shelf`.

What it stores is copied to $OUT/shelf. A log file below `lossy` comes back changed.
The manifest below `gated` waits for the gate `upload`.
"""

import os
import pathlib
import time

import flask
from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import make_server

app = create_backend_app("s3")
out = pathlib.Path(os.environ["OUT"])


@app.after_request
def misbehave(response):
    method, path = flask.request.method, flask.request.path
    if method == "GET" and "/lossy/" in path and path.endswith("/logs.jsonl.gz"):
        response.set_data(response.get_data()[::-1])
    if method == "PUT" and response.status_code == 200 and path.startswith("/shelf/"):
        copy = out / path.lstrip("/")
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(flask.request.get_data())
    if method == "PUT" and "/gated/" in path and path.endswith("/manifest.json"):
        (out / "upload.reached").touch()
        while out.exists() and not (out / "upload.open").exists():
            time.sleep(0.02)
    return response


assert app.test_client().put("/shelf").status_code == 200
server = make_server("127.0.0.1", 0, app, threaded=True)
print(server.server_port, flush=True)
server.serve_forever()
