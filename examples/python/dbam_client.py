"""A small client for a dbam machine's JSON subjects. docs/live.md describes them."""

from __future__ import annotations

import asyncio
import json
import uuid
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict, cast

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.errors import NoRespondersError
from nats.js.api import ConsumerConfig, DeliverPolicy

ATTEMPTS = 30


class Match(TypedDict):
    match: str
    nodes: list[str]
    links: list[str]
    arguments: list[int | float | str]


class Ballot(Match):
    rule: str
    reactions: int


class Change(Match):
    event: Literal["appeared", "vanished"]
    position: int


class MachineError(Exception):
    """The machine refused a request, or never answered it."""


class Machine:
    def __init__(self, nats: Client, name: str) -> None:
        self._nats = nats
        self._name = name

    async def apply(self, rule: str, key: str | None = None) -> Match:
        """Fires a rule once, however often this is called with the same key."""
        return cast(Match, await self._request("apply", rule=rule, id=key or uuid.uuid4().hex))

    async def edit(self, operations: Sequence[Mapping[str, object]], key: str | None = None) -> list[str]:
        """Edits by component id, and returns the id of the first node of each insertion."""
        response = await self._request("edit", operations=operations, id=key or uuid.uuid4().hex)
        return [inserted["first"] for inserted in response["inserted"]]

    async def enqueue(self, rule: str, key: str) -> None:
        """Stores a rule for the machine to fire in its turn, once for each key. It needs no worker."""
        body = json.dumps({"rule": rule, "id": key}).encode()
        await self._nats.jetstream().publish(f"dbam.{self._name}.edits.apply", body)

    async def query(self, pattern: str, limit: int = 100) -> list[Match]:
        response = await self._request("query", pattern=pattern, limit=limit)
        return cast("list[Match]", response["matches"])

    async def watch(self, name: str, pattern: str | None = None) -> AsyncIterator[Change]:
        """Yields the matches that hold now, and then each that appears or vanishes."""
        now = await self._request("watch", name=name, pattern=pattern)
        for held in now["matches"]:
            yield cast(Change, {**held, "event": "appeared", "position": now["position"]})
        start = ConsumerConfig(deliver_policy=DeliverPolicy.BY_START_SEQUENCE, opt_start_seq=now["position"] + 1)
        events = await self._nats.jetstream().subscribe(
            f"dbam.{self._name}.events", stream=f"dbam-events-{self._name}", config=start, ordered_consumer=True
        )
        async for message in events.messages:
            event = json.loads(message.data)
            if event.get("query") == name and event["event"] != "overflowed":
                yield event

    async def referee(self, name: str, allows: Callable[[Ballot], bool]) -> None:
        """Answers for the policy `external:NAME` until the connection closes."""

        async def vote(message: Msg) -> None:
            await message.respond(json.dumps({"allow": allows(json.loads(message.data))}).encode())

        await self._nats.subscribe(f"dbam.{self._name}.policy.{name}", cb=vote)

    async def _request(self, verb: str, **body: object) -> dict[str, Any]:
        """Asks until a worker answers. The id in the body makes that harmless."""
        for _ in range(ATTEMPTS):
            try:
                reply = await self._nats.request(f"dbam.{self._name}.api.{verb}", json.dumps(body).encode(), timeout=2)
            except (NoRespondersError, asyncio.TimeoutError):
                await asyncio.sleep(1)
                continue
            response: dict[str, Any] = json.loads(reply.data)
            if response["outcome"] in ("refused", "failed"):
                raise MachineError(response["reason"])
            return response
        raise MachineError(f"no worker answers for {self._name}")
