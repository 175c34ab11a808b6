"""A python-ndn application for the tests to run. `peer.js` does the same with NDNts.

peer.py produce PREFIX         serves PREFIX/file, PREFIX/clock and PREFIX/signed
peer.py consume PREFIX         asks for each, and prints what came
peer.py sync GROUP NODE        publishes once, and prints each other node that it learns of
"""

import asyncio
import hashlib
import itertools
import sys
from typing import cast

from ndn.app_support.svs import SvsInst
from ndn.appv2 import NDNApp, PktContext, ReplyFunc
from ndn.encoding import BinaryStr, FormalName, MetaInfo, SignaturePtrs
from ndn.encoding.name import Component, Name
from ndn.security import HmacSha256Signer
from ndn.security.validator.known_key_validator import verify_hmac
from ndn.types import ValidResult

KEY = b"a key that both test peers know."
SIGNER = HmacSha256Signer("/test/KEY/1", KEY)
SEGMENT = 8000
FILE = bytes(place % 251 for place in range(40 * SEGMENT + 1))
CLOCK_FRESHNESS_MS = 50


async def verify(_name: FormalName, signature: SignaturePtrs, _context: PktContext) -> ValidResult:
    return ValidResult.PASS if verify_hmac(KEY, signature) else ValidResult.FAIL


async def produce(app: NDNApp, prefix: str) -> None:
    ticks = itertools.count()
    last = Component.from_segment((len(FILE) - 1) // SEGMENT)

    def file(name: FormalName, _: BinaryStr | None, reply: ReplyFunc, _c: PktContext) -> None:
        is_segment = Component.get_type(name[-1]) == Component.TYPE_SEGMENT
        number = Component.to_number(name[-1]) if is_segment else 0
        if content := FILE[number * SEGMENT :][:SEGMENT]:
            full = f"{prefix}/file/v=1/seg={number}"
            reply(app.make_data(full, content, SIGNER, freshness_period=9000, final_block_id=last))

    def clock(_n: FormalName, _: BinaryStr | None, reply: ReplyFunc, _c: PktContext) -> None:
        name = f"{prefix}/clock/{next(ticks)}"
        reply(app.make_data(name, b"", SIGNER, freshness_period=CLOCK_FRESHNESS_MS))

    def signed(name: FormalName, text: BinaryStr | None, reply: ReplyFunc, _c: PktContext) -> None:
        reply(app.make_data(name, bytes(text or b"").upper(), SIGNER))

    for handler in (file, clock, signed):
        app.attach_handler(f"{prefix}/{handler.__name__}", handler, verify)
    await register(app, prefix)


async def consume(app: NDNApp, prefix: str) -> None:
    async def discover(name: str) -> FormalName:
        found, _, _ = await app.express(name, verify, can_be_prefix=True, must_be_fresh=True)
        return found

    first = await discover(f"{prefix}/file")
    digest = hashlib.sha256()
    for number in itertools.count():
        segment = Component.from_segment(number)
        _, content, context = await app.express([*first[:-1], segment], verify)
        digest.update(content or b"")
        if cast(MetaInfo, context["meta_info"]).final_block_id == segment:
            break
    print("file", digest.hexdigest())

    for _ in range(2):
        tick = await discover(f"{prefix}/clock")
        print("fresh", Name.to_str(tick))
        await asyncio.sleep(4 * CLOCK_FRESHNESS_MS / 1000)
    # The producer never repeats a tick, so an old one comes from a cache.
    tick, _, _ = await app.express(f"{prefix}/clock", verify, can_be_prefix=True)
    print("stale", Name.to_str(tick))

    _, content, _ = await app.express(f"{prefix}/signed", verify, b"hello", SIGNER)
    print("signed", bytes(content or b"").decode())
    app.shutdown()


async def sync(app: NDNApp, group: str, node: str) -> None:
    known = {node}

    def update(instance: SvsInst) -> None:
        for other in {Name.to_str(name) for name in instance.local_sv} - known:
            known.add(other)
            print(other, flush=True)

    instance = SvsInst(group, node, update, SIGNER, verify, sync_interval=0.5)
    await register(app, group)
    instance.start(app)
    instance.new_data()


async def register(app: NDNApp, prefix: str) -> None:
    if not await app.register(prefix):
        sys.exit(f"cannot register {prefix}")
    print("ready", flush=True)


def main() -> None:
    app = NDNApp()
    match sys.argv[1:]:
        case ["produce", prefix]:
            app.run_forever(produce(app, prefix))
        case ["consume", prefix]:
            app.run_forever(consume(app, prefix))
        case ["sync", group, node]:
            app.run_forever(sync(app, group, node))
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
