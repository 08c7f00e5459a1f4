import { BinaryWriter } from "@bufbuild/protobuf/wire";
import { describe, expect, it } from "vitest";
import { Proposal } from "../../src/gen/tendermint/types/types.js";
import { voteExtensionSignBytes } from "../../src/index.js";
import {
  A,
  CHAIN,
  isSignatureOf,
  NIL,
  precommit,
  prevote,
  proposal,
  requestFor,
  verifies,
} from "../support/messages.js";
import { makeHome, outcomeOf, startService } from "../support/pawl.js";
import { encode, framed, socketNode } from "../support/socket-node.js";

const PING = { $case: "pingRequest", value: {} };
const field = (number, ...parts) =>
  new BinaryWriter()
    .uint32((number << 3) | 2)
    .bytes(Buffer.concat(parts))
    .finish();

async function connected(route) {
  const node = await socketNode(route === "unix" ? "unix" : "tcp");
  const home = await makeHome({ nodes: route === "bridge" ? [] : [node.url] });
  home.edit((config) => Object.assign(config.validator[0], { allow_sign_bytes: true }));
  const daemon = await home.start();
  if (route === "bridge")
    await startService(["bridge", "--node", node.url, "--signer", home.config.grpc.listen, "--tls", home.path("tls")]);
  return { node, home, daemon, peer: await node.accept(), ...home.key() };
}

describe.each(["tcp", "unix", "bridge"])("over %s", (route) => {
  it("answers every kind of request, and keeps the connection through refusals", async () => {
    const { node, peer, publicKey } = await connected(route);
    const hello = Buffer.from("hello");
    const signBytes = { $case: "signBytesRequest", value: { value: hello, rawBytes: Buffer.alloc(0), uniqueId: "" } };
    expect(verifies(publicKey, hello, (await peer.ask(signBytes)).value.signature)).toBe(true);
    expect((await peer.ask(PING)).$case).toBe("pingResponse");
    expect((await peer.ask({ $case: "pubKeyRequest", value: { chainId: CHAIN } })).value).toMatchObject({
      pubKey: { sum: { $case: "ed25519", value: publicKey } },
      pubKeyBytes: publicKey,
      pubKeyType: "ed25519",
    });
    expect(isSignatureOf(publicKey, prevote(3), await peer.sign(prevote(3)))).toBe(true);

    expect((await peer.sign(prevote(3, NIL))).refused).toBe("conflict");
    expect((await peer.sign(proposal(3))).refused).toBe("stale");
    expect(await peer.sign(prevote(4), "other-1")).toMatchObject({
      refused: "forbidden",
      description: expect.stringContaining("other-1"),
    });
    expect((await peer.sign(prevote(4, A, { round: -1 }))).refused).toBe("invalid");
    for (const junk of [
      Buffer.alloc(0),
      Buffer.from("ffffff", "hex"),
      field(99, hello),
      field(3, Buffer.alloc(4 << 20, "0a00", "hex")),
    ]) {
      peer.send(framed(junk));
      expect((await peer.reply()).value.error.description).toMatch(/^invalid: /);
    }
    expect(isSignatureOf(publicKey, precommit(3), await peer.sign(precommit(3)))).toBe(true);
    expect(node.peers).toHaveLength(1);
  });

  it("signs a request sent byte by byte, a 1 MiB extension and Sei's large proposal, with small replies", async () => {
    const { peer, publicKey } = await connected(route);
    for (const byte of encode(requestFor(prevote(1))))
      for (const part of peer.channel.seal(Uint8Array.of(byte))) peer.write(Uint8Array.of(part));
    expect(isSignatureOf(publicKey, prevote(1), (await peer.reply()).value.vote)).toBe(true);

    const vote = precommit(1, A, { extension: Buffer.alloc(1 << 20, 9), validatorAddress: Buffer.alloc(50_000) });
    expect(verifies(publicKey, voteExtensionSignBytes(CHAIN, vote), (await peer.sign(vote)).extensionSignature)).toBe(
      true,
    );

    const large = field(
      1,
      Proposal.encode(proposal(2)).finish(),
      Buffer.alloc(36 * 90_000, field(8, field(1, Buffer.alloc(32, 1)))),
      field(12, Buffer.alloc(20)),
    );
    peer.send(framed(field(5, large, field(2, Buffer.from(CHAIN)))));
    expect(isSignatureOf(publicKey, proposal(2), (await peer.reply()).value.proposal)).toBe(true);
  });
});

describe("a dialled node", () => {
  it("gets 1,000 stale refusals on one connection, and the log a summary", async () => {
    const { peer, daemon } = await connected("tcp");
    await peer.sign(prevote(1001));
    for (let height = 1; height <= 1000; height++) expect((await peer.sign(prevote(height))).refused).toBe("stale");
    expect(await daemon.stop()).toBe(0);
    const leftOut = daemon.logs("similar lines left out").reduce((sum, { count }) => sum + count, 0);
    expect(leftOut + daemon.logs("refused").length).toBe(1000);
    expect(daemon.logs().length).toBeLessThan(100);
    expect(daemon.logs().filter(({ level }) => level === "error")).toEqual([]);
    expect(daemon.stderr.match(/authenticates nobody/g)).toHaveLength(1);
  });

  it("shares one guard with other nodes and gRPC, on IPv6 and by host name too", async () => {
    const [six, named, unix] = [await socketNode("tcp", "::1"), await socketNode("tcp"), await socketNode("unix")];
    const home = await makeHome({
      nodes: [six.url, named.url.replace("127.0.0.1", "localhost"), unix.url],
      grpc: true,
    });
    await home.start();
    const [peers, client] = [await Promise.all([six, named, unix].map((node) => node.accept())), home.client()];
    for (let height = 1; height <= 30; height++) {
      const overGrpc = outcomeOf(client.signVote(CHAIN, prevote(height, NIL)));
      const replies = await Promise.all(peers.map((peer) => peer.sign(prevote(height, A))));
      const answers = new Set(replies.map(({ refused, signature }) => refused ?? signature.toString("hex")));
      expect(answers.size).toBe(1);
      expect(answers.has("conflict")).toBe((await overGrpc) === "signed");
    }
  });

  it("is dropped for a length of gigabytes, and redialled, while another goes on", async () => {
    const [bad, good] = [await socketNode(), await socketNode()];
    const daemon = await (await makeHome({ nodes: [bad.url, good.url] })).start();
    const [first, steady] = [await bad.accept(), await good.accept()];
    first.send(Buffer.from("ffffffff0f", "hex"));
    await first.closed;
    expect((await daemon.logged("no connection to the node; redialling")).reason).toMatch(/over 16777216 bytes/);
    expect((await steady.sign(prevote(1))).signature).toHaveLength(64);
    expect((await (await bad.accept()).sign(prevote(2))).signature).toHaveLength(64);
    expect(good.peers).toHaveLength(1);
  });

  it("is redialled when it goes silent before, during or after the handshake, one connection at a time", async () => {
    const nodes = [await socketNode(), await socketNode(), await socketNode()];
    await (await makeHome({ nodes: nodes.map(({ url }) => url) })).start();
    const silences = [
      (node) => node.next(),
      async (node) => (await node.next()).write(Buffer.from(`220a20${"09".repeat(32)}`, "hex")),
      async (node) => (await node.accept()).ask(PING),
    ];
    await Promise.all(
      nodes.map(async (node, index) => {
        await silences[index](node);
        const peer = await node.accept();
        expect((await peer.ask(PING)).$case).toBe("pingResponse");
        expect(node.peers.slice(0, -1).every(({ socket }) => socket.destroyed)).toBe(true);
      }),
    );
  });

  it("is redialled without a log line each time", async () => {
    const node = await socketNode("unix");
    const daemon = await (await makeHome({ nodes: [node.url] })).start();
    for (let attempt = 0; attempt < 12; attempt++) (await node.next()).socket.end();
    expect((await (await node.accept()).ask(PING)).$case).toBe("pingResponse");
    await daemon.logged("node connected");
    expect(daemon.logs("no connection to the node; redialling")).toHaveLength(1);
  });
});
