"""Stands in for a pager, and prints what Alertmanager or the agent sends: receiver.py HOST:PORT"""

import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from pairwatch_agent.logs import printable


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if "verdict" in message:
            print(
                printable(f"{message['monitor']} {message['kind']}: {message['verdict']}"),
                flush=True,
            )
        for alert in message.get("alerts", ()):
            words = (alert["annotations"].get(key, "") for key in ("summary", "description"))
            line = f"{alert['status']} {alert['labels']['alertname']}: {'. '.join(words)}"
            print(printable(line), flush=True)
        self.send_response_only(204)
        self.end_headers()


if __name__ == "__main__":
    host, _, port = sys.argv[1].rpartition(":")
    ThreadingHTTPServer((host, int(port)), Handler).serve_forever()
