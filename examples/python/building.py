"""The sensors, the fire warden and the front desk of examples/building.big, on the server at NATS_URL."""

import argparse
import asyncio
import os

import nats
from dbam_client import Ballot, Machine


async def motion(building: Machine, first: int, last: int) -> None:
    for number in range(first, last + 1):
        await building.enqueue("Log.id --> Log.(Motion | id)", key=f"motion-{number}")


async def smoke(building: Machine, room: str) -> None:
    rule = f'Room.(Name("{room}") | id) --> Room.(Name("{room}") | Smoke | id)'
    await building.enqueue(rule, key=f"smoke-{room}")


async def warden(building: Machine) -> None:
    def allows(ballot: Ballot) -> bool:
        by_lift = ballot["rule"] == "leave" and ballot["arguments"] == ["lift"]
        if by_lift:
            print("vetoed the lift at", ballot["match"], flush=True)
        return not by_lift

    await building.referee("warden", allows)
    await asyncio.Event().wait()


async def desk(building: Machine) -> None:
    async for change in building.watch("ringing"):
        if change["event"] == "appeared":
            print("alarm in the", change["arguments"][0])
            return


async def visitor(building: Machine) -> None:
    [office] = await building.query('Room.(Name("office") | id)')
    [person] = await building.edit([{"op": "insert", "parent": office["nodes"][0], "term": "Person"}], "visitor")
    print("the visitor is", person)


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = parser.add_subparsers(required=True)
    commands = {}
    for part in (motion, smoke, warden, desk, visitor):
        commands[part.__name__] = parts.add_parser(part.__name__)
        commands[part.__name__].set_defaults(part=part)
    commands["motion"].add_argument("first", type=int)
    commands["motion"].add_argument("last", type=int)
    commands["smoke"].add_argument("room")
    arguments = vars(parser.parse_args())

    async with await nats.connect(os.environ["NATS_URL"]) as connection:
        await arguments.pop("part")(Machine(connection, "building"), **arguments)


if __name__ == "__main__":
    asyncio.run(main())
