"""The routes under /api/v1/gates, Flagger's hooks among them."""

import time
from collections.abc import Callable
from typing import Any
from urllib.parse import parse_qs, unquote

import msgspec

from pairwatch.errors import suggestion
from pairwatch_agent.config.gates import Gate
from pairwatch_agent.errors import StoreError
from pairwatch_agent.gates import control
from pairwatch_agent.gates.status import GateStatus, status_of
from pairwatch_agent.runtime.loop import Runtime
from pairwatch_agent.runtime.releases import MAX_NAME
from pairwatch_agent.web.documents import gate_document
from pairwatch_agent.web.responses import (
    Refusal,
    Request,
    Response,
    as_json,
    check_may_reset,
    failure,
    matches,
    unauthorized,
)

GATES = "/api/v1/gates"
_HOOKS = {"flagger/promote": "pass", "flagger/rollback": "fail"}
"""The decision on which each hook succeeds."""


class _Release(msgspec.Struct, forbid_unknown_fields=True):
    release: str
    start: bool = True


class _Flagger(msgspec.Struct):
    checksum: str
    metadata: dict[str, Any] | None = None


class GateRoutes:
    """Starts releases and gives decisions. `before_reset` is called before evidence is dropped."""

    def __init__(
        self,
        agent: Runtime,
        before_reset: Callable[[], object],
        token: str | None,
        token_for_reads: bool,
    ) -> None:
        self._agent, self._before_reset = agent, before_reset
        self._token, self._token_for_reads = token, token_for_reads

    def respond(self, request: Request) -> Response:
        name, _, part = request.path.removeprefix(GATES).strip("/").partition("/")
        name = unquote(name)
        if part in _HOOKS:
            return self._hook(request, name, _HOOKS[part])
        if name and not part and request.method == "POST":
            return self._post(request, name)
        self._check_may_read(request.token)
        if not name:
            request.allow("GET", "HEAD")
            found = control.confirmed(self._agent, list(self._agent.snapshot.gates.values()))
            return as_json({"gates": [gate_document(status, time.time()) for status in found]})
        if part == "reset":
            return self._reset(request, name)
        if part:
            raise Refusal(404, f"no such route; a gate has {', '.join(('reset', *_HOOKS))}")
        request.allow("GET", "HEAD", "POST")
        asked = parse_qs(request.query, keep_blank_values=True).get("release")
        gate = self._gate(name, request.token)
        return _answer(self._status(gate, _checked(asked[-1], "release") if asked else None))

    def _post(self, request: Request, name: str) -> Response:
        gate = self._authorized(request, name, request.token)
        payload = request.payload(_Release, '{"release": "abc"}')
        release = _checked(payload.release, "release")
        if payload.start and (unstarted := self._start(gate, release)):
            # Were this a success, a caller might go on to read the last release's `pass`.
            document = gate_document(unstarted, time.time())
            return as_json({"error": unstarted.decision.reason, **document}, 503)
        return _answer(self._status(gate, release))

    def _hook(self, request: Request, name: str, succeeds_on: str) -> Response:
        """Flagger acts on a success, can send no header, and shows the body only of a 4xx."""
        request.allow("POST")
        payload = request.payload(_Flagger, '{"checksum": "abc", "metadata": {"token": "..."}}')
        token = (payload.metadata or {}).get("token")
        token = token if isinstance(token, str) and token else request.token
        gate = self._authorized(request, name, token, in_payload=True)
        release = _checked(payload.checksum, "checksum")
        status = self._start(gate, release) or self._status(gate, release)
        # Flagger copies the body into a Kubernetes event, so the checks are left out.
        document = {"name": gate.name, "release": status.release and status.release.name}
        succeeds = status.decision.decision == succeeds_on
        return as_json(document | status.decision._asdict(), 200 if succeeds else 409)

    def _reset(self, request: Request, name: str) -> Response:
        request.allow("POST")
        check_may_reset(request, self._token)
        gate = self._gate(name, request.token)
        self._before_reset()
        try:
            control.reset(self._agent, gate)
        except StoreError as error:
            return failure(503, f"the reset was not confirmed: {error}")
        return _answer(status_of(self._agent.snapshot, gate))

    def _start(self, gate: Gate, release: str) -> GateStatus | None:
        """None, or the status that says why the release could not be started."""
        try:
            control.start(self._agent, gate, release, self._before_reset)
        except StoreError as error:
            status = status_of(self._agent.snapshot, gate, release)
            return status.waiting(f"Release {release!r} has not started, since {error}.")
        return None

    def _status(self, gate: Gate, release: str | None) -> GateStatus:
        return control.confirmed(self._agent, [gate], release)[0]

    def _gate(self, name: str, token: str) -> Gate:
        gates = self._agent.snapshot.gates
        if name not in gates:
            self._check_may_read(token)
            name = name[:200]
            raise Refusal(404, f"no gate is named {name!r}{suggestion(name, gates)}")
        return gates[name]

    def _authorized(
        self, request: Request, name: str, token: str, in_payload: bool = False
    ) -> Gate:
        request.check_origin("start a release")
        gate = self._gate(name, token)
        if gate.token is None and self._token is None:
            raise Refusal(403, "releases are off: set token on the gate, or on the agent")
        if not matches(token, gate.token, self._token):
            problem = "a release needs the gate's token or the agent's"
            if in_payload:
                raise Refusal(401, f"{problem}, as token under the webhook's metadata")
            raise unauthorized(problem)
        return gate

    def _check_may_read(self, token: str) -> None:
        if self._token_for_reads and not matches(token, self._token):
            raise unauthorized("this agent needs its token")


def _checked(release: str, key: str) -> str:
    if not 0 < len(release) <= MAX_NAME or not release.isprintable() or release != release.strip():
        problem = f"1 to {MAX_NAME} printable characters, with no space at either end"
        raise Refusal(400, f"{key} must be {problem}")
    return release


def _answer(status: GateStatus) -> Response:
    return as_json(gate_document(status, time.time()))
