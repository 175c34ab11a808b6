// An NDNts application for the tests to run. It takes the arguments of `peer.py`, and does the same.

import { Buffer } from "node:buffer";
import { log } from "node:console";
import { createHash } from "node:crypto";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";

import { consume, produce } from "@ndn/endpoint";
import { generateSigningKey, HMAC } from "@ndn/keychain";
import { AltUri } from "@ndn/naming-convention2";
import { enableNfdPrefixReg, list, RibEntry } from "@ndn/nfdmgmt";
import { UnixTransport } from "@ndn/node-transport";
import { Data, Interest, Name } from "@ndn/packet";
import { BufferChunkSource, discoverVersion, fetch, serveVersioned } from "@ndn/segmented-object";
import { SvSync } from "@ndn/svs";

const SEGMENT = 8000;
const FILE = Uint8Array.from({ length: 40 * SEGMENT + 1 }, (_, place) => place % 251);
const CLOCK_FRESHNESS_MS = 50;
const [signer, verifier] = await generateSigningKey("/test/KEY/1", HMAC, {
  importRaw: Buffer.from("a key that both test peers know."),
});

/** @param {Name} prefix */
async function producer(prefix) {
  serveVersioned(prefix.append("file"), new BufferChunkSource(FILE, { chunkSize: SEGMENT }), {
    version: 1,
    producerPrefix: prefix.append("file"),
    signer,
    pOpts: { announcement: prefix },
  });
  const options = { announcement: prefix, dataSigner: signer };
  let ticks = 0;
  const tick = async () =>
    new Data(prefix.append("clock", `${ticks++}`), Data.FreshnessPeriod(CLOCK_FRESHNESS_MS));
  produce(prefix.append("clock"), tick, options);
  /** @param {Interest} interest */
  const shout = async (interest) => {
    await verifier.verify(interest);
    const text = Buffer.from(interest.appParameters ?? []).toString();
    return new Data(interest.name, Buffer.from(text.toUpperCase()));
  };
  produce(prefix.append("signed"), shout, options);
  await registered(prefix);
}

/** @param {Name} prefix */
async function consumer(prefix) {
  const cOpts = { verifier };
  const file = await fetch(await discoverVersion(prefix.append("file"), { cOpts }), { cOpts });
  log("file", createHash("sha256").update(file).digest("hex"));

  for (let round = 0; round < 2; round++) {
    const latest = new Interest(prefix.append("clock"), Interest.CanBePrefix, Interest.MustBeFresh);
    log("fresh", AltUri.ofName((await consume(latest, cOpts)).name));
    await sleep(4 * CLOCK_FRESHNESS_MS);
  }
  // The producer never repeats a tick, so an old one comes from a cache.
  const any = new Interest(prefix.append("clock"), Interest.CanBePrefix);
  log("stale", AltUri.ofName((await consume(any, cOpts)).name));

  const interest = new Interest(prefix.append("signed"), Buffer.from("hello"));
  await signer.sign(interest);
  log("signed", Buffer.from((await consume(interest, cOpts)).content).toString());
  face.close();
}

/**
 * @param {Name} syncPrefix
 * @param {string} node
 */
async function member(syncPrefix, node) {
  const sync = await SvSync.create({ syncPrefix, signer, verifier, periodicTimeout: 500 });
  let isReady = false;
  const known = new Set([node]);
  const report = () => {
    for (const [id] of isReady ? sync.currentStateVector : []) {
      const other = AltUri.ofName(id.name);
      if (!known.has(other)) {
        known.add(other);
        log(other);
      }
    }
  };
  sync.addEventListener("update", report);
  await registered(syncPrefix);
  isReady = true;
  report();
  sync.add(node).seqNum++;
}

/**
 * NDNts registers in the background, so this reads `rib/list` until it has.
 *
 * @param {Name} prefix
 */
async function registered(prefix) {
  while (!(await list(RibEntry)).some((entry) => prefix.isPrefixOf(entry.name))) {
    await sleep(20);
  }
  log("ready");
}

const socket = (process.env.NDN_CLIENT_TRANSPORT ?? "").replace("unix://", "");
const face = await UnixTransport.createFace({}, socket);
enableNfdPrefixReg(face);

const [role, prefix, node] = process.argv.slice(2);
const run = { produce: producer, consume: consumer, sync: member }[role];
if (run === undefined) {
  throw new Error("usage: peer.js produce PREFIX | consume PREFIX | sync GROUP NODE");
}
await run(new Name(prefix), node);
