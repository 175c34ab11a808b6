// Runs `visitor.js`.
//
// site.js root FOLDER           makes a trust anchor, FOLDER/root.cert
// site.js node FOLDER ROUTER    visits the router as /site/node
// site.js page FOLDER ROUTER    serves a page at 127.0.0.1:8000, which visits it as /site/browser

import { log } from "node:console";
import { generateKeyPairSync } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import process from "node:process";
import { fileURLToPath, URL } from "node:url";

import { Certificate } from "@ndn/keychain";
import { Encoder } from "@ndn/tlv";
import { buildSync } from "esbuild";

import { rootKeys, visit } from "./visitor.js";

const [role, folder, router] = process.argv.slice(2);
const rootFile = `${folder}/root.json`;

if (role === "root") {
  const pair = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const root = {
    pkcs8: [...pair.privateKey.export({ type: "pkcs8", format: "der" })],
    spki: [...pair.publicKey.export({ type: "spki", format: "der" })],
  };
  const [privateKey, publicKey] = await rootKeys(root);
  const certificate = await Certificate.selfSign({ privateKey, publicKey });
  writeFileSync(rootFile, JSON.stringify(root));
  writeFileSync(`${folder}/root.cert`, Encoder.encode(certificate.data));
} else if (role === "node") {
  await visit(router, JSON.parse(readFileSync(rootFile, "utf8")), "/site/node");
  log("ready");
} else {
  const call = `visit(${JSON.stringify(router)}, ${readFileSync(rootFile, "utf8")}, "/site/browser")`;
  const [script] = buildSync({
    stdin: {
      contents: `import { visit } from "./visitor.js"; ${call};`,
      resolveDir: fileURLToPath(new URL(".", import.meta.url)),
    },
    bundle: true,
    format: "esm",
    write: false,
  }).outputFiles;
  createServer((request, response) => {
    const isScript = request.url === "/page.js";
    response.setHeader("Content-Type", isScript ? "text/javascript" : "text/html");
    response.end(isScript ? script.text : '<script type="module" src="/page.js"></script>');
  }).listen(8000, "127.0.0.1", () => log("ready"));
}
