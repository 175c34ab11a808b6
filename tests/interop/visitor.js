// An NDNts application at a hub, which runs the same in Node.js and in a browser.

import { connectToRouter } from "@ndn/autoconfig";
import { consume, produce } from "@ndn/endpoint";
import { Forwarder } from "@ndn/fw";
import {
  Certificate,
  CryptoAlgorithmListFull,
  ECDSA,
  Ed25519,
  generateSigningKey,
  KeyChain,
  RSA,
} from "@ndn/keychain";
import { enableNfdPrefixReg } from "@ndn/nfdmgmt";
import { Data, Name, ValidityPeriod } from "@ndn/packet";

/** @typedef {{pkcs8: number[], spki: number[]}} Root The key of the hub's trust anchor. */

/** @param {Root} root */
export function rootKeys({ pkcs8, spki }) {
  return generateSigningKey("/site/KEY/root", ECDSA, {
    importPkcs8: [Uint8Array.from(pkcs8), Uint8Array.from(spki)],
  });
}

/**
 * Registers PLACE/KIND with a key of each kind, each over a connection of its own. It answers an
 * Interest there with the content that it fetches from /large.
 *
 * @param {string} router
 * @param {Root} root
 * @param {string} place
 */
export async function visit(router, root, place) {
  const [issuerPrivateKey] = await rootKeys(root);
  const keyChain = KeyChain.createTemp(CryptoAlgorithmListFull);
  const keys = [
    await generateSigningKey(keyChain, `${place}/ecdsa`, ECDSA),
    await generateSigningKey(keyChain, `${place}/rsa`, RSA),
    await generateSigningKey(keyChain, `${place}/ed25519`, Ed25519),
  ];
  for (const [signer, publicKey] of keys) {
    const [fw, prefix] = [Forwarder.create(), signer.name.getPrefix(-2)];
    const certificate = await Certificate.issue({
      publicKey,
      issuerPrivateKey,
      issuerId: new Name("/root").at(0),
      validity: ValidityPeriod.daysFromNow(1),
    });
    const { face } = await connectToRouter(router, { fw });
    await keyChain.insertCert(certificate);
    enableNfdPrefixReg(face, {
      signer: signer.withKeyLocator(certificate.name),
      preloadCertName: certificate.name,
      preloadFromKeyChain: keyChain,
    });
    produce(
      prefix,
      async ({ name }) => {
        const { content } = await consume(new Name("/large").append(...name.comps), { fw });
        return new Data(name, content.subarray(0, 8000));
      },
      { fw, concurrency: 4 },
    );
  }
}
